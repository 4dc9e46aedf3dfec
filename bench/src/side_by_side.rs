//! Sign-ins, proxy checks and memory. The peers take turns, so that noise on the machine affects all of them alike.

use std::{fs, ops::Range, path::Path, process::Command};

use anyhow::{Context, Result, ensure};
use futures_util::{StreamExt, TryStreamExt, stream};
use reqwest::{Client, header};

use crate::{
    browser,
    company::Company,
    peers::{self, Peer},
    process::output_of,
    provider::Provider,
    report::{median, row, table, verdict},
};

const COMPANY: Company = Company::with_rules(100);
const WARM_UP: usize = 20;
const SIGN_INS: usize = 500;
const SIGN_INS_PER_ROUND: usize = 100;
const MANY_SESSIONS: usize = 10_000;
const LOAD_ROUNDS: usize = 3;

/// wrk counts a redirect as a success, so the sessions are tried one by one as well.
const ROTATE: &str = r#"
local requests, turn = {}, 0
function init(args)
  for cookie in io.lines(args[1]) do requests[#requests + 1] = wrk.format(nil, nil, {Cookie = cookie}) end
end
function request()
  turn = turn % #requests + 1
  return requests[turn]
end
"#;

pub async fn run(venv: &Path) -> Result<()> {
    let (scratch, client) = (tempfile::tempdir()?, browser::client()?);
    let (folder, provider) = (scratch.path(), Provider::start(COMPANY).await?);
    let rolecall = peers::rolecall(folder, COMPANY, &provider).await?;
    let apache = peers::apache(folder, &provider, "OIDCCacheShmMax 2000").await?;
    let (django, empty) = (peers::django(folder, &provider, venv).await?, peers::empty().await?);

    let (compared, mut sessions) = ([&rolecall, &apache, &django], Vec::new());
    for peer in compared {
        sessions.push(sign_ins(&client, peer, 0..WARM_UP, 1).await?);
    }
    let cpu = cpu_per_sign_in(&client, compared, &mut sessions).await?;
    eprintln!("Signed in, at {cpu:.2?} ms each");
    let first_session = |index: usize| &sessions[index][..1];
    let one = [(&rolecall, first_session(0)), (&apache, first_session(1)), (&django, first_session(2))];
    let one = rates(&client, folder, [one[0], one[1], one[2], (&empty, first_session(0))]).await?;
    let [checked, forwarded] = check_and_forward(folder, &rolecall, first_session(0))?;
    let memory = [rolecall.process.memory_mib()?, apache.process.memory_mib()?, django.process.memory_mib()?];

    let data = [rolecall.process.data_mib()?, apache.process.data_mib()?, django.process.data_mib()?];
    eprintln!("Loaded, at {one:.0?} a second, in {memory:.1?} MiB");
    let cpu_again = cpu_per_sign_in(&client, compared, &mut [const { Vec::new() }; 3]).await?;
    // Its shared memory is searched from end to end, so for this many sessions it is given files.
    drop(apache);
    let apache = peers::apache(folder, &provider, "OIDCCacheType file").await?;
    let at_apache = sign_ins(&client, &apache, 0..MANY_SESSIONS, 4).await?;
    let mut ours = sessions.swap_remove(0);
    ours.extend(sign_ins(&client, &rolecall, ours.len()..MANY_SESSIONS, 4).await?);
    let many = rates(&client, folder, [(&rolecall, &ours), (&apache, &at_apache), (&empty, &ours)]).await?;
    let memory_for_many = [rolecall.process.memory_mib()?, apache.process.memory_mib()?];

    table("Beside the peers", &["", "Rolecall", "mod_auth_openidc", "mozilla-django-oidc", "Empty handler"]);
    let line = |name: &str, digits: usize, figures: [Option<f64>; 4]| {
        let cells = figures.map(|figure| figure.map(|figure| format!("{figure:.digits$}")).unwrap_or_default());
        row(&[&[name.to_owned()][..], &cells].concat());
    };
    line("Checks a second, one session", 0, one.map(Some));
    line("Checks a second, 10,000 sessions", 0, [Some(many[0]), Some(many[1]), None, Some(many[2])]);
    line("CPU for a first sign-in, ms", 2, [Some(cpu[0]), Some(cpu[1]), Some(cpu[2]), None]);
    line("CPU for a returning sign-in, ms", 2, [Some(cpu_again[0]), Some(cpu_again[1]), Some(cpu_again[2]), None]);
    line("Memory after 500 sign-ins and load, MiB", 1, [Some(memory[0]), Some(memory[1]), Some(memory[2]), None]);
    line("The same, without code and other files", 1, [Some(data[0]), Some(data[1]), Some(data[2]), None]);
    line("Memory after 10,000 and load, MiB", 1, [Some(memory_for_many[0]), Some(memory_for_many[1]), None, None]);

    table("Targets", &["Rolecall's figure over the peer's", "Ratio", "Target", ""]);
    for (name, ratio, minimum) in [
        ("Checks: mod_auth_openidc", one[0] / one[1], 5.0),
        ("Checks: empty handler", one[0] / one[3], 0.6),
        ("/auth/forward: /auth/check", forwarded / checked, 0.9),
        ("Checks, 10,000 sessions: mod_auth_openidc", many[0] / many[1], 5.0),
        ("Checks, 10,000 sessions: empty handler", many[0] / many[2], 0.6),
    ] {
        row(&[name.to_owned(), format!("{ratio:.2}"), format!("at least {minimum}"), verdict(ratio >= minimum)]);
    }
    for (name, ratio, maximum) in [
        ("Sign-in CPU: mod_auth_openidc", cpu[0] / cpu[1], 2.0),
        ("Sign-in CPU: mozilla-django-oidc", cpu[0] / cpu[2], 0.125),
        ("Memory: mod_auth_openidc", memory[0] / memory[1], 1.0),
    ] {
        row(&[name.to_owned(), format!("{ratio:.3}"), format!("at most {maximum}"), verdict(ratio <= maximum)]);
    }
    Ok(())
}

/// In milliseconds. It signs the same people in each time, and adds their cookies to `sessions`.
async fn cpu_per_sign_in(client: &Client, peers: [&Peer; 3], sessions: &mut [Vec<String>]) -> Result<[f64; 3]> {
    let mut cpu = [0.0; 3];
    for first in (WARM_UP..WARM_UP + SIGN_INS).step_by(SIGN_INS_PER_ROUND) {
        for (index, peer) in peers.iter().enumerate() {
            let before = peer.process.cpu_ms()?;
            sessions[index].extend(sign_ins(client, peer, first..first + SIGN_INS_PER_ROUND, 1).await?);
            cpu[index] += (peer.process.cpu_ms()? - before) / SIGN_INS as f64;
        }
    }
    Ok(cpu)
}

async fn sign_ins(client: &Client, peer: &Peer, people: Range<usize>, concurrency: usize) -> Result<Vec<String>> {
    let requests = stream::iter(people).map(|person| browser::sign_in(client, &peer.sign_in, person));
    requests.buffered(concurrency).try_collect().await
}

/// For each peer with its sessions, the median of its rounds.
async fn rates<const N: usize>(client: &Client, folder: &Path, loads: [(&Peer, &[String]); N]) -> Result<[f64; N]> {
    let mut samples = [const { Vec::new() }; N];
    for (peer, sessions) in loads {
        let checks = stream::iter(sessions).map(async |cookie| {
            let status = client.get(&peer.check).header(header::COOKIE, cookie).send().await?.status();
            ensure!(status.is_success(), "{} answered {status} to someone who is signed in", peer.check);
            Ok(())
        });
        checks.buffer_unordered(4).try_collect::<()>().await?;
        let anonymous = client.get(&peer.check).send().await?.status();
        ensure!(peer.sign_in.is_empty() || !anonymous.is_success(), "{} lets anyone in", peer.check);
    }
    for _ in 0..LOAD_ROUNDS {
        for (index, (peer, sessions)) in loads.iter().enumerate() {
            samples[index].push(tokio::task::block_in_place(|| wrk(folder, &peer.check, sessions))?);
        }
    }
    Ok(samples.map(median))
}

/// The rates of the two routes, which take turns.
fn check_and_forward(folder: &Path, rolecall: &Peer, session: &[String]) -> Result<[f64; 2]> {
    let forward = rolecall.check.replace("/check?", "/forward/") + "/pages/sample?page=2";
    let mut samples = [const { Vec::new() }; 2];
    for _ in 0..LOAD_ROUNDS {
        for (index, address) in [&rolecall.check, &forward].into_iter().enumerate() {
            samples[index].push(tokio::task::block_in_place(|| wrk(folder, address, session))?);
        }
    }
    Ok(samples.map(median))
}

fn wrk(folder: &Path, address: &str, sessions: &[String]) -> Result<f64> {
    let mut command = Command::new("wrk");
    command.args(["--threads=1", "--connections=32", "--duration=4s"]).current_dir(folder);
    if let [only] = sessions {
        command.args(["--header", &format!("Cookie: {only}"), address]);
    } else {
        fs::write(folder.join("rotate.lua"), ROTATE)?;
        fs::write(folder.join("cookies"), sessions.join("\n"))?;
        command.args(["--script=rotate.lua", address, "--", "cookies"]);
    }
    let output = output_of(&mut command)?;
    ensure!(!output.contains("Non-2xx"), "{address} refused some of the load:\n{output}");
    Ok(output
        .lines()
        .find_map(|line| line.strip_prefix("Requests/sec:"))
        .context("wrk gave no rate")?
        .trim()
        .parse()?)
}
