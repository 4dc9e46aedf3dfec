//! A PostgreSQL server of one test's own.

use std::{
    io::{BufRead, BufReader},
    process::{Child, Command, Stdio},
};

use crate::process::shell;

/// A test may stop it, since no other uses it.
pub struct Cluster {
    keeper: Child,
    pub url: String,
    pub folder: String,
}

impl Cluster {
    pub fn start() -> Self {
        let mut keeper = Command::new(concat!(env!("CARGO_MANIFEST_DIR"), "/scripts/with-postgres"));
        keeper.args(["sh", "-c", "echo $ROLECALL_TEST_POSTGRES $ROLECALL_TEST_CLUSTER; cat"]);
        let (mut keeper, mut line) =
            (keeper.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap(), String::new());
        BufReader::new(keeper.stdout.as_mut().unwrap()).read_line(&mut line).unwrap();
        let (url, folder) = line.trim().split_once(' ').unwrap();
        Self { keeper, url: url.into(), folder: folder.into() }
    }

    pub fn ctl(&self, action: &str) {
        shell(&format!("{}/ctl {action}", self.folder));
    }

    pub fn signal(&self, signal: &str) {
        let main = std::fs::read_to_string(format!("{}/data/postmaster.pid", self.folder)).unwrap();
        let main = main.lines().next().unwrap();
        shell(&format!("kill -{signal} {main}; pkill -{signal} -P {main}"));
    }
}

impl Drop for Cluster {
    fn drop(&mut self) {
        drop(self.keeper.stdin.take());
        _ = self.keeper.wait();
    }
}
