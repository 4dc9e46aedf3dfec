//! Running the binary in a folder of its own, and talking to it as a browser without JavaScript would.

use std::{
    io::{BufRead, BufReader},
    path::PathBuf,
    process::{Child, ChildStdout, Command, Stdio},
};

use reqwest::{Client, Method, RequestBuilder, Response, header, redirect};
use scraper::{Html, Selector};
use serde_json::Value;
use tempfile::TempDir;

use crate::harness::{TestApp, TestDatabase};

pub struct Machine {
    folder: TempDir,
    variables: Vec<(String, String)>,
    _database: Option<TestDatabase>,
}

pub struct Finished {
    pub succeeded: bool,
    pub stdout: String,
    pub stderr: String,
}

impl Machine {
    /// An empty folder, and no settings at all.
    pub fn bare() -> Self {
        Self { folder: tempfile::tempdir().unwrap(), variables: Vec::new(), _database: None }
    }

    /// Set up for the database that this run of the tests is for.
    pub async fn with_database() -> Self {
        let database = TestDatabase::create().await;
        let machine = Self::bare().with("ROLECALL_DATABASE_URL", database.url());
        Self { _database: Some(database), ..machine }
    }

    /// Set up as the app is, whose own node is shut: only the binary has the database open from now on.
    pub async fn taking_over(app: &TestApp) -> Self {
        let settings = &app.app().settings;
        app.app().close().await;
        (Self::bare().with("ROLECALL_DATABASE_URL", settings.database_url.expose()))
            .with("ROLECALL_SECRET_KEY", settings.secret_key.to_hex().expose())
            .with("ROLECALL_PUBLIC_URL", &settings.url(""))
    }

    pub fn with(mut self, variable: &str, value: &str) -> Self {
        self.variables.push((variable.to_owned(), value.to_owned()));
        self
    }

    pub fn variable(&self, name: &str) -> &str {
        &self.variables.iter().rfind(|(other, _)| other == name).unwrap().1
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub fn command(&self, arguments: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_rolecall"));
        command
            .args(arguments.split(' '))
            .current_dir(self.folder.path())
            .env_clear()
            .env("TMPDIR", self.folder.path());
        command.envs(self.variables.iter().cloned()).stdin(Stdio::null());
        command
    }

    pub fn try_run(&self, arguments: &str) -> Finished {
        let output = self.command(arguments).output().unwrap();
        let [stdout, stderr] = [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
        Finished { succeeded: output.status.success(), stdout, stderr }
    }

    /// Standard output of a command that has to work.
    pub fn run(&self, arguments: &str) -> String {
        let finished = self.try_run(arguments);
        assert!(finished.succeeded, "rolecall {arguments}: {}", finished.stderr);
        finished.stdout
    }

    /// Standard error of a command that has to fail.
    pub fn fail(&self, arguments: &str) -> String {
        let finished = self.try_run(arguments);
        assert!(!finished.succeeded, "rolecall {arguments} worked: {}", finished.stdout);
        finished.stderr
    }

    pub fn start(&self, subcommand: &str) -> Server {
        self.start_logging_to(subcommand, Stdio::inherit())
    }

    pub fn start_logging_to(&self, subcommand: &str, log: Stdio) -> Server {
        Server::start(self.command(&format!("{subcommand} --listen 127.0.0.1:0")).stderr(log))
    }

    /// Serves from a shell that has first run `prelude`, such as a `ulimit`.
    pub fn serve_after(&self, prelude: &str) -> Server {
        let script = format!("{prelude}; exec \"$0\" serve --listen 127.0.0.1:0");
        let mut shell = Command::new("/bin/sh");
        shell.args(["-c", &script, env!("CARGO_BIN_EXE_rolecall")]).current_dir(self.folder.path()).env_clear();
        Server::start(shell.envs(self.variables.iter().cloned()).stdin(Stdio::null()))
    }
}

pub struct Server {
    child: Child,
    stdout: BufReader<ChildStdout>,
    pub printed: String,
    pub url: String,
}

impl Server {
    pub fn start(command: &mut Command) -> Self {
        let mut child = command.stdout(Stdio::piped()).spawn().unwrap();
        let stdout = BufReader::new(child.stdout.take().unwrap());
        let mut server = Self { child, stdout, printed: String::new(), url: String::new() };
        server.url = server.next_address();
        server
    }

    /// Where it listens, which need not be its public URL.
    pub fn address(&self) -> String {
        format!("http://{}", self.printed.split_once("listening on ").unwrap().1.split(',').next().unwrap())
    }

    pub fn pid(&self) -> u32 {
        self.child.id()
    }

    /// Reads on until the server prints an address.
    pub fn next_address(&mut self) -> String {
        loop {
            let start = self.printed.len();
            assert_ne!(self.stdout.read_line(&mut self.printed).unwrap(), 0, "it stopped after: {}", self.printed);
            if let Some(address) = self.printed[start..].split_whitespace().find(|word| word.starts_with("http")) {
                return address.to_owned();
            }
        }
    }

    pub fn browser(&self) -> Browser {
        let client =
            Client::builder().no_proxy().cookie_store(true).redirect(redirect::Policy::none()).build().unwrap();
        Browser { client, url: self.url.clone(), token: None }
    }

    pub fn with_token(&self, token: &str) -> Browser {
        Browser { token: Some(token.trim().to_owned()), ..self.browser() }
    }

    /// A browser in which one of the demo's people has signed in.
    pub async fn demo_person(&self, provider: &str, login: &str) -> Browser {
        let browser = self.browser();
        let at_provider = location(&browser.get(&format!("/auth/login/{provider}")).await);
        browser.get(&location(&browser.get(&format!("{at_provider}&person={login}")).await)).await;
        browser
    }

    /// Sends SIGTERM. Returns whether the server exited cleanly, and all that it printed.
    pub fn stop(self) -> (bool, String) {
        shell(&format!("kill {}", self.pid()));
        self.wait()
    }

    pub fn wait(mut self) -> (bool, String) {
        std::io::Read::read_to_string(&mut self.stdout, &mut self.printed).unwrap();
        (self.child.wait().unwrap().success(), self.printed.clone())
    }
}

pub fn shell(line: &str) {
    assert!(Command::new("sh").args(["-c", line]).stdout(Stdio::null()).status().unwrap().success(), "{line}");
}

/// With SIGKILL.
impl Drop for Server {
    fn drop(&mut self) {
        _ = self.child.kill();
        _ = self.child.wait();
    }
}

pub struct Browser {
    client: Client,
    url: String,
    token: Option<String>,
}

impl Browser {
    /// `address` is a path, or a whole address on the same server.
    pub fn request(&self, method: Method, address: &str) -> RequestBuilder {
        let request = self.client.request(method, format!("{}{}", self.url, address.trim_start_matches(&self.url)));
        self.token.iter().fold(request, RequestBuilder::bearer_auth)
    }

    pub async fn get(&self, address: &str) -> Response {
        self.request(Method::GET, address).send().await.unwrap()
    }

    pub async fn json(&self, path: &str) -> Value {
        self.get(path).await.error_for_status().unwrap().json().await.unwrap()
    }

    pub async fn submit(&self, path: &str, fields: &[(&str, &str)]) -> Response {
        self.request(Method::POST, path).form(fields).send().await.unwrap()
    }
}

pub fn location(response: &Response) -> String {
    response
        .headers()
        .get(header::LOCATION)
        .unwrap_or_else(|| panic!("{} is no redirect", response.status()))
        .to_str()
        .unwrap()
        .to_owned()
}

pub struct Page(Html);

impl Page {
    pub async fn of(response: Response) -> Self {
        Self(Html::parse_document(&response.text().await.unwrap()))
    }

    pub fn count(&self, selector: &str) -> usize {
        self.0.select(&Selector::parse(selector).unwrap()).count()
    }

    pub fn text(&self, selector: &str) -> String {
        self.0.select(&Selector::parse(selector).unwrap()).flat_map(|element| element.text()).collect()
    }

    pub fn attribute(&self, selector: &str, name: &str) -> Option<String> {
        self.0.select(&Selector::parse(selector).unwrap()).next()?.attr(name).map(str::to_owned)
    }

    /// What a browser would submit for the form, untouched.
    pub fn fields(&self, form: &str) -> Vec<(String, String)> {
        let controls = Selector::parse(&format!("{form} :is(input, select, textarea)")).unwrap();
        let [chosen, any] = ["option[selected]", "option"].map(|selector| Selector::parse(selector).unwrap());
        let field = |control: scraper::ElementRef| {
            let value = match (control.value().name(), control.attr("type")) {
                ("select", _) => control.select(&chosen).chain(control.select(&any)).next()?.attr("value")?.to_owned(),
                ("textarea", _) => control.text().collect(),
                (_, Some("checkbox")) => {
                    control.attr("checked").map(|_| control.attr("value").unwrap_or("on"))?.to_owned()
                }
                _ => control.attr("value").unwrap_or_default().to_owned(),
            };
            Some((control.attr("name")?.to_owned(), value))
        };
        self.0.select(&controls).filter_map(field).collect()
    }
}
