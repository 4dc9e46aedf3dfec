//! The binary under test, set up as an operator would.

use std::{
    fs,
    path::{Path, PathBuf},
    process::Command,
    time::Duration,
};

use anyhow::{Result, bail};

use crate::{
    browser,
    company::Company,
    process::{Process, free_port, output_of},
    provider::{CLIENT_ID, CLIENT_SECRET, Provider},
};

/// A folder, with the default settings and database unless `database_url` names another.
pub struct Installation {
    pub folder: PathBuf,
    pub database_url: String,
}

impl Installation {
    pub fn at(folder: &Path, database_url: Option<&String>) -> Result<Self> {
        fs::create_dir_all(folder)?;
        Ok(Self { folder: folder.to_owned(), database_url: database_url.cloned().unwrap_or_default() })
    }

    fn command(&self, arguments: &str) -> Result<Command> {
        let mut command = Command::new(std::env::current_exe()?.with_file_name("rolecall"));
        command.args(arguments.split(' ')).current_dir(&self.folder).env_clear();
        command.env("ROLECALL_DATABASE_URL", &self.database_url).env("SECRET", CLIENT_SECRET);
        Ok(command)
    }

    pub fn run(&self, arguments: &str) -> Result<String> {
        Ok(output_of(&mut self.command(arguments)?)?.trim().to_owned())
    }

    pub fn apply_policy(&self, company: Company, provider: &Provider) -> Result<()> {
        let provider = format!(
            "[[providers]]\nid='corp'\nname='Sample company'\nissuer='{}'\nclientId='{CLIENT_ID}'\n\
             clientSecretEnv='SECRET'\nacceptBearer=true\n",
            provider.issuer
        );
        fs::write(self.folder.join("policy.toml"), provider + &company.policy())?;
        self.run("policy apply policy.toml").map(drop)
    }

    /// Returns its origin too.
    pub async fn serve(&self) -> Result<(Process, String)> {
        let port = free_port()?;
        let mut command = self.command(&format!("serve --listen 127.0.0.1:{port}"))?;
        let (process, origin) = (Process::listening_on(port, &mut command).await?, format!("http://127.0.0.1:{port}"));
        let client = browser::client()?;
        for _ in 0..600 {
            if client.get(format!("{origin}/readyz")).send().await?.status().is_success() {
                return Ok((process, origin));
            }
            tokio::time::sleep(Duration::from_millis(100)).await;
        }
        bail!("Rolecall did not become ready in a minute")
    }
}
