//! Runs the command that a secret's `_COMMAND` form names. Nothing that it prints, or is given, reaches an error.

use std::io::Read;
use std::os::unix::process::CommandExt;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use rustix::process::{Pid, Signal, kill_process_group};
use secrecy::SecretString;
use zeroize::Zeroizing;

use super::{dotenv, text};

const MAX_BYTES: u64 = 64 << 10;

pub fn output(line: &str, limit: Duration) -> Result<SecretString> {
    let words = shlex::split(line).context("it has a quote that is not closed")?;
    let (program, arguments) = words.split_first().context("it is empty")?;
    ensure!(
        !arguments.iter().any(|word| ["|", "||", "&&", ";", ">", "<"].contains(&word.as_str())),
        "it is run with no shell; put a pipe in a script, or in sh -c '…'"
    );
    let mut command = Command::new(program);
    // A group of its own, so that what it starts can be ended with it.
    command.args(arguments).stdin(Stdio::null()).stdout(Stdio::piped()).stderr(Stdio::null()).process_group(0);
    let mut child = command.spawn().context("it cannot be started")?;
    let bytes = finish(&mut child, limit).inspect_err(|_| {
        kill_process_group(Pid::from_child(&child), Signal::KILL).ok();
        child.wait().ok();
    })?;
    Ok(dotenv::unquote(&text::decode(&bytes).context("its output is not text")?).into())
}

fn finish(child: &mut Child, limit: Duration) -> Result<Zeroizing<Vec<u8>>> {
    let (began, stdout) = (Instant::now(), child.stdout.take().context("it has no output")?);
    let reader = std::thread::spawn(move || {
        let mut bytes = Zeroizing::new(Vec::new());
        stdout.take(MAX_BYTES).read_to_end(&mut bytes).map(|_| bytes)
    });
    let status = loop {
        match reader.is_finished().then(|| child.try_wait()).transpose()?.flatten() {
            Some(status) => break status,
            None if began.elapsed() > limit => bail!("it did not finish within {limit:?}"),
            None => std::thread::sleep(Duration::from_millis(5)),
        }
    };
    let bytes = reader.join().ok().context("its output cannot be read")??;
    ensure!((bytes.len() as u64) < MAX_BYTES, "it printed over 64 KiB");
    ensure!(status.success(), "it ended with {status}; run it yourself, as the relay's user, to see why");
    Ok(bytes)
}
