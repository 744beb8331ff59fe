//! Standard input and output as async streams.
//!
//! Hosts give a pipe or, from Node, a socket. On Unix the runtime's own thread serves those, which saves each call two
//! thread switches. Files, terminals and Windows go through tokio's blocking pool.

use tokio::io::{AsyncRead, AsyncWrite};

pub type Input = Box<dyn AsyncRead + Send + Unpin>;
pub type Output = Box<dyn AsyncWrite + Send + Unpin>;

pub fn open() -> (Input, Output) {
    #[cfg(unix)]
    let (input, output) = (unix::input(), unix::output());
    #[cfg(not(unix))]
    let (input, output): (Option<Input>, Option<Output>) = (None, None);
    (input.unwrap_or_else(|| Box::new(tokio::io::stdin())), output.unwrap_or_else(|| Box::new(tokio::io::stdout())))
}

/// Makes them blocking again, for a shell's next command, which may share them.
pub fn restore() {
    #[cfg(unix)]
    unix::restore();
}

#[cfg(unix)]
mod unix {
    use std::{
        io::{stdin, stdout},
        os::{
            fd::{AsFd, OwnedFd},
            unix::net,
        },
    };

    use tokio::net::{UnixStream, unix::pipe};

    use super::{Input, Output};

    fn copy(stream: impl AsFd) -> Option<OwnedFd> {
        stream.as_fd().try_clone_to_owned().ok()
    }

    fn socket(stream: impl AsFd) -> Option<UnixStream> {
        let file = std::fs::File::from(copy(stream)?);
        std::os::unix::fs::FileTypeExt::is_socket(&file.metadata().ok()?.file_type()).then_some(())?;
        let socket = net::UnixStream::from(OwnedFd::from(file));
        socket.set_nonblocking(true).and_then(|()| UnixStream::from_std(socket)).ok()
    }

    pub fn input() -> Option<Input> {
        match pipe::Receiver::from_owned_fd(copy(stdin())?) {
            Ok(pipe) => Some(Box::new(pipe)),
            Err(_) => Some(Box::new(socket(stdin())?)),
        }
    }

    pub fn output() -> Option<Output> {
        match pipe::Sender::from_owned_fd(copy(stdout())?) {
            Ok(pipe) => Some(Box::new(pipe)),
            Err(_) => Some(Box::new(socket(stdout())?)),
        }
    }

    pub fn restore() {
        for stream in [copy(stdin()), copy(stdout())].into_iter().flatten() {
            // The call is the same for any kind of descriptor.
            let _ = net::UnixStream::from(stream).set_nonblocking(false);
        }
    }
}
