//! The servers that are compared. Each lets in those who are in the group `staff`.

use std::{fs, os::unix::fs::PermissionsExt, path::Path, process::Command};

use anyhow::Result;

use crate::{
    company::Company,
    process::{Process, free_port, output_of},
    provider::{CLIENT_ID, CLIENT_SECRET, Provider},
    rolecall::Installation,
};

pub struct Peer {
    pub process: Process,
    pub sign_in: String,
    pub check: String,
}

pub async fn rolecall(folder: &Path, company: Company, provider: &Provider) -> Result<Peer> {
    let installation = Installation::at(&folder.join("rolecall"), None)?;
    installation.apply_policy(company, provider)?;
    let (process, origin) = installation.serve().await?;
    Ok(Peer { process, sign_in: format!("{origin}/auth/login/corp"), check: format!("{origin}/auth/check?role=wiki") })
}

pub async fn empty() -> Result<Peer> {
    let port = free_port()?;
    let mut command = Command::new(std::env::current_exe()?);
    let process = Process::listening_on(port, command.args(["empty", &port.to_string()])).await?;
    Ok(Peer { process, sign_in: String::new(), check: format!("http://127.0.0.1:{port}/") })
}

/// `cache` says where it keeps sessions. It writes no access log, and serves an empty file.
pub async fn apache(folder: &Path, provider: &Provider, cache: &str) -> Result<Peer> {
    let port = free_port()?;
    let folder = folder.join(format!("apache-{port}"));
    fs::create_dir(&folder)?;
    let modules = ["mpm_event", "authn_core", "authz_core", "authz_user", "auth_openidc"]
        .map(|name| format!("LoadModule {name}_module /usr/lib/apache2/modules/mod_{name}.so\n"))
        .concat();
    let (issuer, here) = (&provider.issuer, folder.display());
    let configuration = format!(
        "{modules}
         ServerName 127.0.0.1
         Listen 127.0.0.1:{port}
         DefaultRuntimeDir .
         PidFile apache.pid
         ErrorLog error.log
         LogLevel error
         User #65534
         Group #65534
         DocumentRoot .
         MaxKeepAliveRequests 0
         StartServers 2
         MinSpareThreads 25
         MaxSpareThreads 75
         MaxRequestWorkers 150
         OIDCProviderMetadataURL {issuer}/.well-known/openid-configuration
         OIDCClientID {CLIENT_ID}
         OIDCClientSecret {CLIENT_SECRET}
         OIDCRedirectURI http://127.0.0.1:{port}/callback
         OIDCCryptoPassphrase sample-passphrase
         OIDCScope \"openid profile email\"
         OIDCPKCEMethod S256
         OIDCSessionInactivityTimeout 28800
         OIDCCacheDir {here}
         {cache}
         <Location />
           AuthType openid-connect
           Require claim groups:staff
         </Location>\n"
    );
    fs::write(folder.join("apache.conf"), configuration)?;
    fs::write(folder.join("page"), "")?;
    // Started as root, Apache serves as nobody.
    for (path, mode) in [(folder.join(".."), 0o711), (folder.clone(), 0o733), (folder.join("page"), 0o644)] {
        fs::set_permissions(path, fs::Permissions::from_mode(mode))?;
    }
    let mut command = Command::new("/usr/sbin/apache2");
    command.env_clear().args(["-DFOREGROUND", "-f", "apache.conf", "-d"]).arg(&folder);
    let page = format!("http://127.0.0.1:{port}/page");
    Ok(Peer { process: Process::listening_on(port, &mut command).await?, sign_in: page.clone(), check: page })
}

pub async fn django(folder: &Path, provider: &Provider, venv: &Path) -> Result<Peer> {
    let port = free_port()?;
    let command = |program: &str| {
        let mut command = Command::new(venv.join("bin").join(program));
        command.current_dir(folder).env_clear().envs([
            ("PYTHONPATH", concat!(env!("CARGO_MANIFEST_DIR"), "/django")),
            ("DJANGO_SETTINGS_MODULE", "peer_settings"),
            ("ISSUER", &provider.issuer),
            ("CLIENT_ID", CLIENT_ID),
            ("CLIENT_SECRET", CLIENT_SECRET),
        ]);
        command.env("HOME", folder);
        command
    };
    output_of(command("django-admin").arg("migrate"))?;
    let mut gunicorn = command("gunicorn");
    gunicorn.args(["--workers=2", "--log-level=warning", &format!("--bind=127.0.0.1:{port}")]);
    let process = Process::listening_on(port, gunicorn.arg("django.core.wsgi:get_wsgi_application()")).await?;
    let origin = format!("http://127.0.0.1:{port}");
    Ok(Peer { process, sign_in: format!("{origin}/oidc/authenticate/"), check: format!("{origin}/check") })
}
