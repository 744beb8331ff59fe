//! An HTTP client that keeps its connection, and a gateway that spreads connections over several servers.

use std::{
    collections::HashMap,
    io::{self, BufRead, BufReader, Read, Write},
    net::{Shutdown, TcpListener, TcpStream},
    sync::{Arc, Mutex},
};

use super::{PATIENCE, Value};

#[derive(Debug)]
pub struct Response {
    pub status: u16,
    /// A header that comes twice has its values on two lines.
    pub headers: HashMap<String, String>,
    pub body: String,
}

impl Response {
    #[track_caller]
    pub fn is(self, status: u16) -> Self {
        assert_eq!(self.status, status, "{}", self.body);
        self
    }

    /// Of a stream of events, the last.
    #[track_caller]
    pub fn json(&self) -> Value {
        let last = self.body.rsplit("\ndata: ").next().unwrap();
        serde_json::from_str(last).unwrap_or_else(|_| panic!("not JSON: {self:?}"))
    }

    pub fn header(&self, name: &str) -> &str {
        self.headers.get(name).map_or("", String::as_str)
    }
}

pub struct Connection {
    address: String,
    stream: BufReader<TcpStream>,
}

impl Connection {
    pub fn open(url: &str) -> io::Result<Self> {
        let address = url.trim_start_matches("http://").to_owned();
        let stream = TcpStream::connect(&address)?;
        stream.set_read_timeout(Some(PATIENCE))?;
        stream.set_nodelay(true)?;
        Ok(Self {
            address,
            stream: BufReader::new(stream),
        })
    }

    /// `line` is such as `GET /`. Each of the headers ends in a line break.
    pub fn send(&mut self, line: &str, headers: &str, body: &str) -> io::Result<()> {
        let mut head = format!("{line} HTTP/1.1\r\n{headers}");
        if !headers.contains("host:") {
            head += &format!("host: {}\r\n", self.address);
        }
        if !headers.contains("content-length:") {
            head += &format!("content-length: {}\r\n", body.len());
        }
        self.stream
            .get_mut()
            .write_all(format!("{head}\r\n{body}").as_bytes())
    }

    pub fn receive(&mut self) -> io::Result<Response> {
        let status = self.line()?[9..12].parse().unwrap();
        let mut headers = HashMap::<String, String>::new();
        while let Some((name, value)) = self.line()?.split_once(": ") {
            let values = headers.entry(name.to_lowercase()).or_default();
            *values = format!("{values}\n{value}").trim().to_owned();
        }

        let body = match headers.get("content-length") {
            Some(length) => self.bytes(length.parse().unwrap())?,
            None => self.chunks()?,
        };
        Ok(Response {
            status,
            headers,
            body: String::from_utf8(body).unwrap(),
        })
    }

    fn chunks(&mut self) -> io::Result<Vec<u8>> {
        let mut body = Vec::new();
        loop {
            let length = usize::from_str_radix(&self.line()?, 16).unwrap();
            body.extend(self.bytes(length)?);
            self.line()?;
            if length == 0 {
                return Ok(body);
            }
        }
    }

    fn line(&mut self) -> io::Result<String> {
        let line = (&mut self.stream).lines().next();
        line.unwrap_or(Err(io::ErrorKind::UnexpectedEof.into()))
    }

    fn bytes(&mut self, length: usize) -> io::Result<Vec<u8>> {
        let mut bytes = vec![0; length];
        self.stream.read_exact(&mut bytes)?;
        Ok(bytes)
    }
}

#[track_caller]
pub fn request(url: &str, line: &str, headers: &str, body: &str) -> Response {
    let mut connection = Connection::open(url).unwrap();
    connection.send(line, headers, body).unwrap();
    connection.receive().unwrap()
}

/// Passes each connection to the next of its targets that takes it.
pub struct Gateway {
    pub address: String,
    state: Arc<Mutex<Routing>>,
}

#[derive(Default)]
struct Routing {
    targets: Vec<String>,
    turn: usize,
    open: HashMap<usize, TcpStream>,
    lose_answer_to: Option<&'static str>,
}

impl Gateway {
    pub fn start() -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let gateway = Self {
            address: listener.local_addr().unwrap().to_string(),
            state: Arc::default(),
        };

        let state = gateway.state.clone();
        std::thread::spawn(move || {
            for client in listener.incoming().flatten() {
                let state = state.clone();
                std::thread::spawn(move || relay(&client, &state));
            }
        });
        gateway
    }

    /// Each is a host and a port.
    pub fn route_to(&self, targets: Vec<String>) {
        self.state.lock().unwrap().targets = targets;
    }

    /// The next request with this text in it arrives, and its connection breaks before the answer.
    pub fn lose_answer_to(&self, text: &'static str) {
        self.state.lock().unwrap().lose_answer_to = Some(text);
    }

    pub fn has_lost_the_answer(&self) -> bool {
        self.state.lock().unwrap().lose_answer_to.is_none()
    }

    /// Breaks the open connections, and every new one until there are targets again.
    pub fn cut(&self) {
        let mut routing = self.state.lock().unwrap();
        routing.targets.clear();
        for client in routing.open.values() {
            let _ = client.shutdown(Shutdown::Both);
        }
    }
}

fn relay(client: &TcpStream, state: &Mutex<Routing>) {
    let (turn, targets) = {
        let mut routing = state.lock().unwrap();
        routing.turn += 1;
        let turn = routing.turn;
        routing.open.insert(turn, client.try_clone().unwrap());
        (turn, routing.targets.clone())
    };

    let mut in_turn = (0..targets.len()).map(|step| &targets[(turn + step) % targets.len()]);
    if let Some(server) = in_turn.find_map(|target| TcpStream::connect(target).ok()) {
        let _ = client.set_nodelay(true);
        let _ = server.set_nodelay(true);
        std::thread::scope(|scope| {
            scope.spawn(|| pass_requests(client, &server, state));
            let _ = io::copy(&mut &server, &mut &*client);
            let _ = client.shutdown(Shutdown::Both);
        });
    }
    state.lock().unwrap().open.remove(&turn);
}

fn pass_requests(mut client: &TcpStream, mut server: &TcpStream, state: &Mutex<Routing>) {
    let mut buffer = [0; 8192];
    while let Ok(length @ 1..) = client.read(&mut buffer) {
        let request = &buffer[..length];
        let is_marked = |text: &mut &str| String::from_utf8_lossy(request).contains(*text);
        let marked = state.lock().unwrap().lose_answer_to.take_if(is_marked);
        if marked.is_some() {
            let _ = client.shutdown(Shutdown::Both);
            let _ = server.write_all(request);
            return;
        }
        if server.write_all(request).is_err() {
            break;
        }
    }
    let _ = server.shutdown(Shutdown::Both);
}
