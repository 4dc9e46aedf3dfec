//! PostgreSQL as it is hosted: behind PgBouncer, with a private CA, under a narrow role, and slow to start.

use std::{
    fs,
    io::{BufRead, BufReader},
    net::TcpListener,
    process::{Child, Command, Stdio},
    time::Duration,
};

use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair};
use rolecall_server::Secret;
use sqlx::{Connection, PgConnection};

use crate::{
    cluster::Cluster,
    harness::*,
    process::{Machine, shell},
};

fn free_port() -> u16 {
    TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port()
}

struct Stopping(Child);

impl Drop for Stopping {
    fn drop(&mut self) {
        _ = self.0.kill();
        _ = self.0.wait();
    }
}

/// Returns the URL that leads through it.
async fn pgbouncer(cluster: &Cluster, mode: &str) -> (Stopping, String) {
    let (folder, port, server_port) =
        (&cluster.folder, free_port(), url::Url::parse(&cluster.url).unwrap().port().unwrap());
    // It refuses to run as root.
    let user = if Command::new("id").arg("-u").output().unwrap().stdout == b"0\n" { "user = nobody" } else { "" };
    let settings = format!(
        "[databases]\npostgres = host=127.0.0.1 port={server_port} user=rolecall\n[pgbouncer]\nlisten_addr = 127.0.0.1\n\
         listen_port = {port}\nunix_socket_dir =\nauth_type = any\npool_mode = {mode}\n{user}\n"
    );
    let file = format!("{folder}/{mode}.ini");
    fs::write(&file, settings).unwrap();
    let mut pgbouncer = Command::new("pgbouncer");
    pgbouncer.env("PATH", format!("{}:/usr/sbin", std::env::var("PATH").unwrap())).stderr(Stdio::null());
    let pgbouncer = Stopping(pgbouncer.arg(file).spawn().expect("`make setup` installs it"));
    eventually(async || std::net::TcpStream::connect(("127.0.0.1", port)).is_ok()).await;
    (pgbouncer, format!("postgres://rolecall@127.0.0.1:{port}/postgres"))
}

async fn status(port: u16, path: &str) -> u16 {
    let client = reqwest::Client::builder().no_proxy().timeout(Duration::from_secs(8)).build().unwrap();
    client.get(format!("http://127.0.0.1:{port}{path}")).send().await.map_or(0, |it| it.status().as_u16())
}

#[tokio::test(flavor = "multi_thread")]
async fn it_migrates_and_works_through_pgbouncer_in_session_mode_and_says_what_transaction_mode_needs() {
    let cluster = Cluster::start();
    let (_session, url) = pgbouncer(&cluster, "session").await;
    let url = Secret::new(url);
    let app = TestApp::with_settings(|settings| settings.database_url = url).await;
    app.map("ops", "operator").await;
    let ada = app.sign_in(&person("ada", &["ops"])).await;
    app.advance_past_recheck();

    assert_eq!(ada.via(&app.another_node().await).roles().await, ["member", "operator"]);

    // Later versions keep prepared statements by themselves.
    let (_transaction, url) = pgbouncer(&cluster, "transaction").await;
    let key = app.app().settings.secret_key.to_hex();
    let finished = Machine::bare().try_run(&format!("audit verify --database-url {url} --secret-key {}", key.expose()));
    assert!(finished.succeeded || finished.stderr.contains("`max_prepared_statements`"), "{}", finished.stderr);
    assert!(!finished.stderr.contains("at line"), "{}", finished.stderr);
}

/// As a pooler does whose server is down.
#[tokio::test]
async fn it_is_alive_while_a_database_that_has_taken_the_connection_says_nothing() {
    let (silent, port) = (TcpListener::bind("127.0.0.1:0").unwrap(), free_port());
    let url = format!("postgres://rolecall@{}/postgres", silent.local_addr().unwrap());
    let machine = Machine::bare();
    let _server =
        Stopping(machine.command(&format!("serve --listen 127.0.0.1:{port} --database-url {url}")).spawn().unwrap());
    let _held = silent.accept().unwrap();

    assert_eq!([status(port, "/healthz").await, status(port, "/readyz").await], [200, 503]);
}

#[tokio::test(flavor = "multi_thread")]
async fn it_waits_for_the_server_trusts_the_ca_file_and_needs_no_right_to_create() {
    let (cluster, machine) = (Cluster::start(), Machine::bare());
    let mut authority = CertificateParams::default();
    authority.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
    authority.distinguished_name.push(DnType::CommonName, "Sample CA");
    let (authority, key) =
        (CertifiedIssuer::self_signed(authority, KeyPair::generate().unwrap()).unwrap(), KeyPair::generate().unwrap());
    let certificate = CertificateParams::new(["127.0.0.1".to_owned()]).unwrap().signed_by(&key, &authority).unwrap();
    let data = format!("{}/data", cluster.folder);
    fs::write(machine.path("ca.pem"), authority.pem()).unwrap();
    fs::write(format!("{data}/server.crt"), certificate.pem()).unwrap();
    fs::write(format!("{data}/server.key"), key.serialize_pem()).unwrap();
    shell(&format!("cd {data} && chmod 600 server.* && chown --reference=. server.*"));

    let mut owner = PgConnection::connect(&cluster.url).await.unwrap();
    let narrow_role = "CREATE ROLE narrow LOGIN; REVOKE CREATE ON SCHEMA public FROM PUBLIC;
        ALTER DEFAULT PRIVILEGES GRANT SELECT, INSERT, UPDATE, DELETE ON TABLES TO narrow";
    sqlx::raw_sql(narrow_role).execute(&mut owner).await.unwrap();
    let narrow = cluster.url.replace("rolecall@", "narrow@");
    assert!(machine.fail(&format!("recover --database-url {narrow}")).contains("run `rolecall migrate` once"));
    machine.run(&format!("migrate --database-url {}", cluster.url));

    cluster.ctl("stop");
    let (machine, port) =
        (machine.with("ROLECALL_DATABASE_URL", &format!("{narrow}?sslmode=verify-full")), free_port());
    assert!(machine.fail("serve --listen 127.0.0.1:0 --database-wait-seconds 1").contains("refused"));
    let mut serve = machine.command(&format!("serve --listen 127.0.0.1:{port} --ca-file ca.pem"));
    let (mut server, mut said) =
        (Stopping(serve.stdout(Stdio::null()).stderr(Stdio::piped()).spawn().unwrap()), String::new());
    BufReader::new(server.0.stderr.as_mut().unwrap()).read_line(&mut said).unwrap();
    assert!(said.starts_with("Waiting up to 120 s for the database"), "{said}");
    assert_eq!([status(port, "/healthz").await, status(port, "/readyz").await], [200, 503]);

    cluster.ctl("start -c ssl=on");

    eventually(async || status(port, "/readyz").await == 200).await;
    machine.run("token create --name a --role admin --ca-file ca.pem");
    assert!(machine.fail("serve --listen 127.0.0.1:0").contains("UnknownIssuer"));
}
