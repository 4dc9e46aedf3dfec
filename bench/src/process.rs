//! A server as a process of its own, and what Linux says that it and its children use.

use std::{
    fs,
    net::{TcpListener, TcpStream},
    os::unix::process::CommandExt,
    process::{Child, Command, Stdio},
    time::Duration,
};

use anyhow::{Context, Result, bail, ensure};

/// What `/proc` counts CPU time in.
const TICK_MS: f64 = 10.0;

pub struct Process(Child);

pub fn free_port() -> Result<u16> {
    Ok(TcpListener::bind("127.0.0.1:0")?.local_addr()?.port())
}

/// Runs a command that has to work, and returns its output.
pub fn output_of(command: &mut Command) -> Result<String> {
    let output = command.output().with_context(|| format!("cannot run {:?}", command.get_program()))?;
    ensure!(output.status.success(), "{:?} failed: {}", command.get_program(), String::from_utf8_lossy(&output.stderr));
    Ok(String::from_utf8(output.stdout)?)
}

impl Process {
    pub async fn listening_on(port: u16, command: &mut Command) -> Result<Self> {
        // Apache signals its whole process group when it stops.
        let child = command.process_group(0).stdout(Stdio::null()).spawn();
        let mut process = Self(child.with_context(|| format!("cannot run {:?}", command.get_program()))?);
        for _ in 0..3000 {
            if TcpStream::connect(("127.0.0.1", port)).is_ok() {
                return Ok(process);
            }
            ensure!(process.0.try_wait()?.is_none(), "{:?} stopped", command.get_program());
            tokio::time::sleep(Duration::from_millis(100)).await;
        }
        bail!("{:?} is not listening", command.get_program())
    }

    /// Each process of the group, with the fields of its `stat` from the third on.
    fn process_group(&self) -> Result<Vec<(std::path::PathBuf, Vec<u64>)>> {
        let member = |folder: std::path::PathBuf| {
            let stat = fs::read_to_string(folder.join("stat")).ok()?;
            let fields = Vec::from_iter(stat.rsplit_once(") ")?.1.split(' ').map(|it| it.parse().unwrap_or(0)));
            (fields[2] == u64::from(self.0.id())).then_some((folder, fields))
        };
        Ok(fs::read_dir("/proc")?.flatten().filter_map(|entry| member(entry.path())).collect())
    }

    /// User and system time, that of children which have ended included.
    pub fn cpu_ms(&self) -> Result<f64> {
        Ok(self.process_group()?.iter().flat_map(|(_, fields)| &fields[11..15]).sum::<u64>() as f64 * TICK_MS)
    }

    fn mebibytes(&self, file: &str, label: &str) -> Result<f64> {
        let mut total = 0.0;
        for (folder, _) in self.process_group()? {
            let text = fs::read_to_string(folder.join(file)).unwrap_or_default();
            let kibibytes = text.lines().find_map(|line| line.strip_prefix(label)?.trim().strip_suffix(" kB"));
            total += kibibytes.unwrap_or("0").parse::<f64>()? / 1024.0;
        }
        Ok(total)
    }

    /// The proportional set size, in which a page that several processes share counts once.
    pub fn memory_mib(&self) -> Result<f64> {
        self.mebibytes("smaps_rollup", "Pss:")
    }

    /// The part of that which is not pages of files, such as code, that the kernel can drop.
    pub fn data_mib(&self) -> Result<f64> {
        Ok(self.memory_mib()? - self.mebibytes("smaps_rollup", "Pss_File:")?)
    }

    pub fn peak_memory_mib(&self) -> Result<f64> {
        self.mebibytes("status", "VmHWM:")
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        _ = Command::new("sh").args(["-c", &format!("kill {}", self.0.id())]).status();
        _ = self.0.wait();
    }
}
