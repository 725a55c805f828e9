//! Child processes that end with their owner.

use std::net::TcpListener;
use std::path::Path;
use std::process::{Child, Command, ExitStatus, Stdio};
use std::time::{Duration, Instant};
use std::{fs, thread};

use anyhow::{Context, Result, bail};
use rustix::process::{Pid, Signal, kill_process};

const START_LIMIT: Duration = Duration::from_secs(180);

pub struct Process {
    child: Child,
    stop_signal: Signal,
}

impl Process {
    /// `stop_signal` is sent on drop, and by the kernel if the calling thread dies first.
    pub fn spawn(command: &mut Command, stop_signal: Signal) -> Result<Self> {
        #[cfg(target_os = "linux")]
        // SAFETY: the hook makes one system call and allocates nothing.
        unsafe {
            std::os::unix::process::CommandExt::pre_exec(command, move || {
                Ok(rustix::process::set_parent_process_death_signal(Some(stop_signal))?)
            });
        }
        let child = command.spawn().with_context(|| format!("cannot start {:?}", command.get_program()))?;
        Ok(Self { child, stop_signal })
    }

    /// Starts a server and returns once `ready` holds.
    pub fn serve(
        command: &mut Command,
        stop_signal: Signal,
        log: &Path,
        ready: impl Fn() -> bool,
    ) -> Result<Self> {
        let file = fs::File::create(log)?;
        // In a group of its own, Ctrl-C does not reach it before its clients have stopped.
        std::os::unix::process::CommandExt::process_group(command, 0);
        command.stdin(Stdio::null()).stdout(file.try_clone()?).stderr(file);
        let mut server = Self::spawn(command, stop_signal)?;
        let started = Instant::now();
        while !ready() {
            if server.exited()?.is_some() || started.elapsed() > START_LIMIT {
                bail!("{:?} did not start:\n{}", command.get_program(), fs::read_to_string(log)?);
            }
            thread::sleep(Duration::from_millis(50));
        }
        Ok(server)
    }

    pub fn id(&self) -> u32 {
        self.child.id()
    }

    pub fn exited(&mut self) -> Result<Option<ExitStatus>> {
        Ok(self.child.try_wait()?)
    }

    pub fn wait(&mut self) -> Result<ExitStatus> {
        Ok(self.child.wait()?)
    }

    pub fn signal(&mut self, signal: Signal) {
        // Once it has been waited for, its id may belong to another process.
        if matches!(self.child.try_wait(), Ok(None)) {
            let _ = kill_process(Pid::from_child(&self.child), signal);
        }
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        self.signal(self.stop_signal);
        let _ = self.child.wait();
    }
}

pub fn free_port() -> Result<u16> {
    Ok(TcpListener::bind("127.0.0.1:0")?.local_addr()?.port())
}

/// Runs a command to its end, and shows its output only if it fails.
pub fn run_quietly(command: &mut Command) -> Result<()> {
    let output = command.output().with_context(|| format!("cannot start {:?}", command.get_program()))?;
    if !output.status.success() {
        let text = [output.stdout, output.stderr].concat();
        bail!("{command:?} failed:\n{}", String::from_utf8_lossy(&text));
    }
    Ok(())
}
