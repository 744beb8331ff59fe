//! `serve` in a world, and those who call it.

use std::{
    io::{BufRead, BufReader},
    process::{Child, Stdio},
    sync::{Arc, Mutex},
};

use super::{
    Host, Outcome, Value, World,
    host::read_log,
    http::{self, Response},
    json,
    tenant::Tenant,
    text, until,
};

/// A world that signs in as a real company's server does.
pub struct Company {
    pub world: World,
    pub tenant: Tenant,
}

impl Company {
    /// With these rules as the published policy.
    pub fn new(rules: &str) -> Self {
        let company = Self::in_world(World::new());
        company.publish(rules);
        company
    }

    pub fn in_world(world: World) -> Self {
        let tenant = Tenant::start(&world);
        let world = world
            .with("BC_AUTHORITY_URL", &tenant.mock.url)
            .with("BC_CUSTOM_AUTH_HEADER", "")
            .with("BC_CLIENT_SECRET", "sandbox");
        Self { world, tenant }
    }

    pub fn publish(&self, rules: &str) {
        let file = self.world.write(
            "published.toml",
            format!("version = 1\ncurrency = 'USD'\n{rules}"),
        );
        self.world.run(&["policy", "publish", &file]).exits(0);
    }

    pub fn key(&self, name: &str) -> String {
        let created = self.world.run(&["keys", "create", name]).exits(0).json();
        text(&created["key"]).to_owned()
    }

    pub fn replica(&self) -> Replica {
        Replica::start(&self.world, &[])
    }

    /// It reaches the database through the gateway.
    pub fn replica_behind(&self, gateway: &http::Gateway) -> Replica {
        let url = self.world.database_url().unwrap();
        let address = self.database_address();
        gateway.route_to(vec![address.clone()]);
        let url = url.replace(&address, &gateway.address);
        Replica::start(&self.world, &["--database-url", &url])
    }

    pub fn database_address(&self) -> String {
        let url = self.world.database_url().unwrap();
        url.split(['@', '/']).nth(3).unwrap().to_owned()
    }

    /// Two processes where there is a database to share, and else one.
    pub fn replicas(&self) -> [Arc<Replica>; 2] {
        let first = Arc::new(self.replica());
        match self.world.database_url() {
            Some(_) => [first, Arc::new(self.replica())],
            None => [first.clone(), first],
        }
    }
}

pub struct Replica {
    pub url: String,
    child: Mutex<Child>,
    log: Arc<Mutex<String>>,
}

impl Replica {
    pub fn start(world: &World, args: &[&str]) -> Self {
        let mut command = world.command(&[&["serve", "--listen", "127.0.0.1:0"], args].concat());
        let mut child = command
            .stdout(Stdio::piped())
            .stderr(Stdio::piped())
            .spawn()
            .unwrap();

        let log = Arc::<Mutex<String>>::default();
        let stderr = child.stderr.take().unwrap();
        let shared = log.clone();
        let logging = std::thread::spawn(move || read_log(stderr, &shared));

        if BufReader::new(child.stdout.take().unwrap())
            .lines()
            .next()
            .is_none()
        {
            logging.join().unwrap();
            panic!("the server did not start: {}", log.lock().unwrap());
        }
        let mut replica = Self {
            url: String::new(),
            child: child.into(),
            log,
        };
        replica.url = format!("http://{}", replica.logged_after("Listening on "));
        replica
    }

    /// The rest of the sentence that begins so.
    pub fn logged_after(&self, words: &str) -> String {
        until(words, || {
            Some(
                self.log()
                    .split_once(words)?
                    .1
                    .split_once(".\n")?
                    .0
                    .to_owned(),
            )
        })
    }

    pub fn log(&self) -> String {
        self.log.lock().unwrap().clone()
    }

    pub fn pid(&self) -> u32 {
        self.child.lock().unwrap().id()
    }

    #[track_caller]
    pub fn send(&self, line: &str, headers: &str, body: &str) -> Response {
        http::request(&self.url, line, headers, body)
    }

    #[track_caller]
    pub fn api(&self, token: &str, line: &str, body: impl ToString) -> Response {
        self.send(line, &bearer(token), &body.to_string())
    }

    #[track_caller]
    pub fn get(&self, token: &str, path: &str) -> Response {
        self.api(token, &format!("GET {path}"), "")
    }

    #[track_caller]
    pub fn mcp(&self, token: &str, method: &str, params: Value) -> Response {
        self.api(token, "POST /mcp", message(method, params))
    }

    #[track_caller]
    pub fn call(&self, token: &str, tool: &str, arguments: Value) -> Outcome {
        outcome(self.api(token, "POST /mcp", tool_call(tool, arguments)))
    }

    /// Sends a tool call, and does not wait for its answer.
    pub fn begin(&self, token: &str, tool: &str, arguments: Value) -> http::Connection {
        let mut connection = http::Connection::open(&self.url).unwrap();
        connection
            .send("POST /mcp", &bearer(token), &tool_call(tool, arguments))
            .unwrap();
        connection
    }

    /// A host whose stdio proxy is a bridge to this replica.
    pub fn bridge(&self, world: &World, token: &str) -> Host {
        bridge(world, &self.url, token, "test")
    }

    pub fn kill(&self) {
        let mut child = self.child.lock().unwrap();
        if child.kill().is_ok() {
            let _ = child.wait();
        }
    }

    #[cfg(unix)]
    pub fn terminate(&self) {
        let status = std::process::Command::new("kill")
            .arg(self.pid().to_string())
            .status();
        assert!(status.unwrap().success());
    }

    pub fn exit_code(&self) -> Option<i32> {
        until("the server exits", || {
            self.child.lock().unwrap().try_wait().unwrap()
        })
        .code()
    }
}

impl Drop for Replica {
    fn drop(&mut self) {
        self.kill();
    }
}

/// It has none of the world's settings.
pub fn bridge(world: &World, url: &str, token: &str, client_name: &str) -> Host {
    let mut command = world.command(&["--server", url]);
    command
        .env_clear()
        .env("HOME", world.path("desk"))
        .env("BC_CUSTOM_AUTH_HEADER", token);
    let host = Host::start(command, false);
    host.handshake(client_name, json!({}));
    host
}

pub fn bearer(token: &str) -> String {
    format!("authorization: Bearer {token}\r\ncontent-type: application/json\r\n")
}

pub fn message(method: &str, params: Value) -> Value {
    json!({"jsonrpc": "2.0", "id": 1, "method": method, "params": params})
}

pub fn tool_call(tool: &str, arguments: Value) -> String {
    message("tools/call", json!({"name": tool, "arguments": arguments})).to_string()
}

#[track_caller]
pub fn outcome(response: Response) -> Outcome {
    let mut reply = response.is(200).json();
    assert!(reply["result"].is_object(), "{reply}");
    Outcome(reply["result"].take())
}
