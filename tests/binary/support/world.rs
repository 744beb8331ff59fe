//! A sandbox, a state folder, and the binary pointed at both.

use std::{
    collections::BTreeMap,
    path::{Path, PathBuf},
    process::{Command, Stdio},
    sync::mpsc,
};

use bc_mcp_proxy::{COMPANIES, Sandbox, SandboxOptions};
use tokio::sync::oneshot;

use super::{Host, INVOICE, LINE, Outcome, POST, Run, Value, json, list, postgres, program};

pub struct World {
    pub sandbox: Sandbox,
    pub folder: tempfile::TempDir,
    pub variables: BTreeMap<String, String>,
    _database: Option<Database>,
    /// Dropping this stops the sandbox.
    _stop: oneshot::Sender<()>,
}

struct Database(String);

impl Drop for Database {
    fn drop(&mut self) {
        postgres::drop_database(&self.0);
    }
}

impl World {
    /// With a ready token and no policy. Under scripts/postgres its journal is in a database.
    pub fn new() -> Self {
        let Some(url) = postgres::new_database() else {
            return Self::with_journal_file();
        };
        Self {
            _database: Some(Database(url.clone())),
            ..Self::with_journal_file().with("BC_DATABASE_URL", &url)
        }
    }

    /// For a test of the file itself.
    pub fn with_journal_file() -> Self {
        let (stop, stopped) = oneshot::channel();
        let sandbox = start_sandbox(stopped);
        let folder = tempfile::tempdir().unwrap();
        let variables = default_variables(sandbox.url.as_str(), &folder.path().to_string_lossy());

        Self {
            sandbox,
            folder,
            variables,
            _database: None,
            _stop: stop,
        }
    }

    /// An empty value unsets the variable.
    pub fn with(mut self, name: &str, value: &str) -> Self {
        self.variables.insert(name.into(), value.into());
        self
    }

    pub fn dynamic(self) -> Self {
        self.with("BC_CONFIGURATION_NAME", "Dynamic")
    }

    /// A world in static mode and one in dynamic mode.
    pub fn both() -> [Self; 2] {
        [Self::new(), Self::new().dynamic()]
    }

    pub fn policy(self, rules: &str) -> Self {
        let content = format!("version = 1\ncurrency = 'USD'\n{rules}");
        let path = self.write("policy.toml", content);
        self.with("BC_POLICY", &path)
    }

    /// A "browser" that only notes each address it is given, in the file `opened`.
    pub fn noting_browser(self) -> Self {
        let command = format!(
            "/bin/sh -c 'echo \"$0\" >> {}'",
            self.path("opened").display()
        );
        self.with("BROWSER", &command)
    }

    /// The addresses that the noting browser was given.
    pub fn opened(&self) -> Vec<String> {
        let addresses = std::fs::read_to_string(self.path("opened")).unwrap_or_default();
        addresses.lines().map(Into::into).collect()
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    /// Writes a file in the world's folder, and returns its path.
    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) -> String {
        let path = self.path(name);
        std::fs::create_dir_all(path.parent().unwrap()).unwrap();
        std::fs::write(&path, content).unwrap();
        path.to_string_lossy().into_owned()
    }

    pub fn command(&self, args: &[&str]) -> Command {
        let mut command = Command::new(program());
        command
            .env_clear()
            .envs(&self.variables)
            .args(args)
            .current_dir(self.folder.path())
            .stdin(Stdio::null());
        command
    }

    pub fn run(&self, args: &[&str]) -> Run {
        let output = self.command(args).output().unwrap();
        let text = |bytes| String::from_utf8(bytes).unwrap();
        Run {
            code: output.status.code().unwrap_or(-1),
            stdout: text(output.stdout),
            stderr: text(output.stderr),
        }
    }

    /// A legacy host without capabilities, past its handshake.
    pub fn host(&self) -> Host {
        self.host_with(&[], json!({}))
    }

    pub fn host_with(&self, args: &[&str], capabilities: Value) -> Host {
        let host = self.silent_host(args);
        host.handshake("test", capabilities);
        host
    }

    /// A host that has said nothing yet.
    pub fn silent_host(&self, args: &[&str]) -> Host {
        let configuration = self.variables.get("BC_CONFIGURATION_NAME");
        let is_dynamic = configuration.is_some_and(|name| name == "Dynamic");
        Host::start(self.command(args), is_dynamic)
    }

    pub fn control(&self, control: Value) -> Value {
        self.sandbox.control(&control).unwrap()
    }

    pub fn fault(&self, fault: Value) {
        self.control(json!({"faults": [fault]}));
    }

    /// Runs an action as another user would, and returns its record.
    #[track_caller]
    pub fn behind_the_back(&self, action: &str, arguments: Value) -> Value {
        let result = self.control(json!({"run": [action, arguments]}));
        Outcome(result).ok().data()
    }

    /// A draft purchase invoice that a colleague has entered. Its total is the price and 10% tax.
    pub fn draft_invoice(&self, header: Value, price: u32) -> Value {
        let id = self.behind_the_back(INVOICE, header)["id"].take();
        let line = json!({
            "documentId": id,
            "lineType": "Account",
            "lineObjectNumber": "6100",
            "quantity": 1,
            "unitCost": price,
        });
        self.behind_the_back(LINE, line);
        json!({"id": id})
    }

    /// The same, posted. Returns its number.
    pub fn posted_invoice(&self, header: Value, price: u32) -> Value {
        let draft = self.draft_invoice(header, price);
        self.behind_the_back(POST, draft.clone());
        let mut invoices = self.records(30042).into_iter();
        invoices
            .find(|invoice| invoice["id"] == draft["id"])
            .unwrap()["number"]
            .take()
    }

    pub fn records(&self, page: u32) -> Vec<Value> {
        self.sandbox.records(COMPANIES[0], page)
    }

    /// The record with this number or code. A document is also found after posting has put a P
    /// before its number.
    #[track_caller]
    pub fn record(&self, page: u32, key: &str) -> Value {
        let posted = format!("P{key}");
        let has_key = |record: &Value| {
            record["number"] == key || record["number"] == posted || record["code"] == key
        };
        self.records(page).into_iter().find(has_key).expect(key)
    }

    pub fn id(&self, page: u32, key: &str) -> Value {
        self.record(page, key)["id"].take()
    }

    /// How many requests the sandbox saw with this value in this field.
    pub fn seen(&self, field: &str, value: impl Into<Value>) -> usize {
        let value = value.into();
        self.sandbox
            .log()
            .iter()
            .filter(|request| request[field] == value)
            .count()
    }

    pub fn writes_seen(&self) -> usize {
        self.seen("write", true)
    }

    pub fn journal(&self) -> Vec<Value> {
        let run = self.run(&["journal", "list", "--limit", "0"]).exits(0);
        list(&run.json())
    }

    pub fn database_url(&self) -> Option<&str> {
        self.variables.get("BC_DATABASE_URL").map(String::as_str)
    }

    /// Changes the journal behind the proxy's back, in either store.
    #[track_caller]
    pub fn sql(&self, statements: &str) {
        match self.database_url() {
            Some(url) => postgres::execute(url, statements).unwrap(),
            None => self.database().execute_batch(statements).unwrap(),
        }
    }

    /// A file's lock ends with its process. In a database, a killed one counts as alive for some seconds more.
    pub fn end_leases(&self) {
        if self.database_url().is_some() {
            self.sql("UPDATE replicas SET alive_until = now()");
        }
    }

    pub fn database(&self) -> rusqlite::Connection {
        rusqlite::Connection::open(self.path("state/journal.sqlite")).unwrap()
    }

    /// Every byte that the proxy has stored.
    pub fn stored(&self) -> String {
        read_all(&self.path("state"))
    }
}

/// The tests are synchronous, so the sandbox gets a thread and a runtime of its own.
fn start_sandbox(stopped: oneshot::Receiver<()>) -> Sandbox {
    let (ready, started) = mpsc::channel();
    std::thread::spawn(move || {
        let runtime = tokio::runtime::Builder::new_current_thread()
            .enable_all()
            .build()
            .unwrap();
        runtime.block_on(async {
            let sandbox = Sandbox::start(SandboxOptions::default()).await.unwrap();
            ready.send(sandbox).unwrap();
            let _ = stopped.await;
        });
    });
    started.recv().unwrap()
}

fn default_variables(sandbox_url: &str, home: &str) -> BTreeMap<String, String> {
    let state = format!("{home}/state");
    let variables = [
        ("HOME", home),
        ("BC_STATE_DIR", &state),
        ("BC_BASE_URL", sandbox_url),
        ("BC_AUTHORITY_URL", sandbox_url),
        ("BC_ALLOW_NON_STANDARD_BASE_URL", "1"),
        ("BC_TENANT_ID", "tenant"),
        ("BC_CLIENT_ID", "client"),
        ("BC_COMPANY", COMPANIES[0]),
        ("BC_CUSTOM_AUTH_HEADER", "Bearer sandbox"),
        ("BC_TOKEN_STORE", "file"),
    ];
    BTreeMap::from(variables.map(|(name, value)| (name.into(), value.into())))
}

/// The content of a file, or of all the files under a folder.
fn read_all(path: &Path) -> String {
    if let Ok(entries) = std::fs::read_dir(path) {
        return entries
            .map(|entry| read_all(&entry.unwrap().path()))
            .collect();
    }

    let bytes = std::fs::read(path).unwrap_or_default();
    String::from_utf8_lossy(&bytes).into_owned()
}
