//! Owner-only files, atomic writes, bounded reads and locks between processes.

use std::{
    fs::{self, File, OpenOptions, TryLockError},
    io::{self, Read, Write},
    path::Path,
    time::{Duration, Instant},
};

use super::encoding;

/// The largest settings, policy, batch or argument file.
pub const MAX_TEXT_FILE: u64 = 16 << 20;

pub fn create_private_dir(path: &Path) -> io::Result<()> {
    let mut builder = fs::DirBuilder::new();
    #[cfg(unix)]
    std::os::unix::fs::DirBuilderExt::mode(&mut builder, 0o700);
    builder.recursive(true).create(path)
}

/// The folder that holds the file. For a bare name, that is the current folder.
pub fn parent(path: &Path) -> &Path {
    match path.parent() {
        Some(parent) if !parent.as_os_str().is_empty() => parent,
        _ => Path::new("."),
    }
}

/// Opens the file for writing without changing it, making it and its folder, owner-only, if need
/// be.
pub fn open_private(path: &Path) -> io::Result<File> {
    let mut options = OpenOptions::new();
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
    options.read(true).write(true).create(true).truncate(false);

    if let Ok(file) = options.open(path) {
        return Ok(file);
    }

    create_private_dir(parent(path))?;
    options.open(path)
}

/// Replaces the file in one step. A new file is owner-only; an existing one keeps its permissions
/// and its links.
pub fn write_atomic(path: &Path, bytes: &[u8]) -> io::Result<()> {
    let path = fs::canonicalize(path).unwrap_or_else(|_| path.to_owned());
    let existing = fs::metadata(&path).ok();

    // A device or a pipe is written to, never replaced.
    if let Some(existing) = &existing
        && !existing.is_file()
    {
        return fs::write(&path, bytes);
    }

    create_private_dir(parent(&path))?;
    let mut file = tempfile::NamedTempFile::new_in(parent(&path))?;
    file.write_all(bytes)?;
    if let Some(existing) = existing {
        file.as_file().set_permissions(existing.permissions())?;
    }
    file.as_file().sync_all()?;

    file.persist(&path).map_err(|failed| failed.error)?;
    Ok(())
}

/// Writes a file that every user of the machine must read, whatever the administrator's umask is. Folders that it
/// makes are open to them too.
pub fn write_for_everyone(path: &Path, bytes: &[u8]) -> io::Result<()> {
    let new_folders: Vec<&Path> = parent(path)
        .ancestors()
        .take_while(|folder| !folder.as_os_str().is_empty() && !folder.exists())
        .collect();

    write_atomic(path, bytes)?;
    for folder in new_folders {
        add_permissions(folder, 0o055)?;
    }
    if path.is_file() {
        add_permissions(path, 0o044)?;
    }
    Ok(())
}

#[cfg(unix)]
fn add_permissions(path: &Path, bits: u32) -> io::Result<()> {
    use std::os::unix::fs::PermissionsExt;

    let mode = fs::metadata(path)?.permissions().mode();
    fs::set_permissions(path, fs::Permissions::from_mode(mode | bits))
}

#[cfg(unix)]
pub fn is_open_to_everyone(path: &Path) -> bool {
    use std::os::unix::fs::PermissionsExt;

    let allows = |path: &Path, bit| {
        fs::metadata(path).is_ok_and(|file| file.permissions().mode() & bit != 0)
    };
    allows(path, 0o004) && path.ancestors().skip(1).all(|folder| allows(folder, 0o001))
}

#[cfg(not(unix))]
pub fn is_open_to_everyone(path: &Path) -> bool {
    path.exists()
}

/// On Windows a file takes the permissions of its folder.
#[cfg(not(unix))]
fn add_permissions(_path: &Path, _bits: u32) -> io::Result<()> {
    Ok(())
}

/// Fails if `write_atomic` would, and leaves a file that is there as it is.
pub fn check_writable(path: &Path) -> io::Result<()> {
    if path.exists() {
        OpenOptions::new().append(true).open(path)?;
        if !path.is_file() {
            return Ok(());
        }
    }
    create_private_dir(parent(path))?;
    tempfile::NamedTempFile::new_in(parent(path))?;
    Ok(())
}

/// The copy is owner-only and writable, whatever the original is.
pub fn copy_private(original: &Path, copy: &Path) -> io::Result<()> {
    let mut source = File::open(original)?;
    let mut target = open_private(copy)?;
    io::copy(&mut source, &mut target)?;
    Ok(())
}

/// Makes the file's name last through a power failure, where the system allows.
pub fn sync_folder_of(path: &Path) {
    if let Ok(folder) = File::open(parent(path)) {
        let _ = folder.sync_all();
    }
}

pub fn link_folder(folder: &Path, link: &Path) -> io::Result<()> {
    #[cfg(unix)]
    return std::os::unix::fs::symlink(folder, link);
    #[cfg(windows)]
    return std::os::windows::fs::symlink_dir(folder, link);
}

/// Gives each of two files the other's name, in one step.
#[cfg(target_os = "linux")]
pub fn exchange(one: &Path, other: &Path) -> io::Result<()> {
    use rustix::fs::{CWD, RenameFlags, renameat_with};
    Ok(renameat_with(CWD, one, CWD, other, RenameFlags::EXCHANGE)?)
}

#[cfg(not(target_os = "linux"))]
pub fn exchange(_one: &Path, _other: &Path) -> io::Result<()> {
    Err(io::ErrorKind::Unsupported.into())
}

pub fn read_bounded(source: impl Read) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    source.take(MAX_TEXT_FILE + 1).read_to_end(&mut bytes)?;
    if bytes.len() as u64 > MAX_TEXT_FILE {
        return Err(io::Error::new(
            io::ErrorKind::FileTooLarge,
            "it is larger than 16 MiB",
        ));
    }
    Ok(bytes)
}

pub fn read_text_from(source: impl Read) -> io::Result<String> {
    let bytes = read_bounded(source)?;
    encoding::decode(&bytes).map_err(|cause| io::Error::new(io::ErrorKind::InvalidData, cause))
}

pub fn read_text(path: &Path) -> io::Result<String> {
    read_text_from(File::open(path)?)
}

/// Whether both paths exist and lead to the same place once links are followed.
pub fn is_same(one: &Path, other: &Path) -> bool {
    let Ok(one) = fs::canonicalize(one) else {
        return false;
    };
    fs::canonicalize(other).is_ok_and(|other| one == other)
}

/// Returns whether there was a file to remove.
pub fn remove_if_present(path: &Path) -> io::Result<bool> {
    match fs::remove_file(path) {
        Ok(()) => Ok(true),
        Err(cause) if cause.kind() == io::ErrorKind::NotFound => Ok(false),
        Err(cause) => Err(cause),
    }
}

/// An exclusive lock that the operating system releases however its holder ends.
#[derive(Debug)]
pub struct Lock(File);

impl Lock {
    /// Returns `None` if someone else holds the lock.
    pub fn try_take(path: &Path) -> io::Result<Option<Self>> {
        let file = open_private(path)?;
        match file.try_lock() {
            Ok(()) => Ok(Some(Self(file))),
            Err(TryLockError::WouldBlock) => Ok(None),
            Err(TryLockError::Error(cause)) => Err(cause),
        }
    }

    /// Blocks the thread. Returns `None` if the lock is still held after `patience`.
    pub fn take_within(path: &Path, patience: Duration) -> io::Result<Option<Self>> {
        let started = Instant::now();
        loop {
            let lock = Self::try_take(path)?;
            if lock.is_some() || started.elapsed() >= patience {
                return Ok(lock);
            }
            std::thread::sleep(Duration::from_millis(1));
        }
    }

    pub async fn take(path: &Path) -> io::Result<Self> {
        loop {
            if let Some(lock) = Self::try_take(path)? {
                return Ok(lock);
            }
            tokio::time::sleep(Duration::from_millis(15)).await;
        }
    }

    /// Whether someone holds the lock. The test takes a shared lock, so that two who ask at the
    /// same time do not take each other for the holder.
    pub fn is_held(path: &Path) -> bool {
        File::open(path).is_ok_and(|file| file.try_lock_shared().is_err())
    }
}

impl Drop for Lock {
    fn drop(&mut self) {
        // A child process that is being started shares the descriptor, so closing it is not enough.
        let _ = self.0.unlock();
    }
}
