//! The binary, as a command and as a daemon.

use std::fs;
use std::process::{Command, Stdio};

use rustix::process::Signal;
use tempfile::NamedTempFile;
use xtask::Process;

use super::{assert_has, http_get, until};

/// With none of the caller's variables.
pub fn walgraph(arguments: &[&str]) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_walgraph"));
    command.args(arguments).env_clear().stdin(Stdio::null());
    command
}

#[derive(Debug)]
pub struct Output {
    pub code: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

pub fn run(command: &mut Command) -> Output {
    Daemon::spawn(command).finish()
}

impl Output {
    #[track_caller]
    pub fn succeeds(self) -> String {
        assert_eq!(self.code, Some(0), "{}{}", self.stdout, self.stderr);
        self.stdout
    }

    /// Returns all that it printed.
    #[track_caller]
    pub fn fails(self, code: i32, parts: &[&str]) -> String {
        let printed = self.stdout + &self.stderr;
        assert_eq!(self.code, Some(code), "{printed}");
        assert_has(&printed, parts);
        printed
    }
}

pub struct Daemon {
    process: Process,
    stdout: NamedTempFile,
    stderr: NamedTempFile,
}

impl Daemon {
    pub fn spawn(command: &mut Command) -> Self {
        let [stdout, stderr] = [(); 2].map(|()| NamedTempFile::new().unwrap());
        command.stdout(stdout.reopen().unwrap()).stderr(stderr.reopen().unwrap());
        Self { process: Process::spawn(command, Signal::KILL).unwrap(), stdout, stderr }
    }

    /// Its standard output so far.
    pub fn output(&self) -> String {
        String::from_utf8_lossy(&fs::read(&self.stdout).unwrap()).into_owned()
    }

    /// Without a line that is still being written.
    pub fn log(&self) -> String {
        let mut log = fs::read(&self.stderr).unwrap();
        log.truncate(log.iter().rposition(|&byte| byte == b'\n').map_or(0, |end| end + 1));
        String::from_utf8(log).unwrap()
    }

    #[track_caller]
    pub fn await_log(&self, part: &str) {
        until(&format!("the log says {part:?}"), || self.log().contains(part));
    }

    pub fn signal(&mut self, signal: Signal) {
        self.process.signal(signal);
    }

    /// In MiB.
    pub fn peak_memory(&self) -> f64 {
        self.process.memory().unwrap().peak
    }

    pub fn is_running(&mut self) -> bool {
        self.process.exited().unwrap().is_none()
    }

    #[track_caller]
    pub fn finish(mut self) -> Output {
        until("walgraph has ended", || !self.is_running());
        let code = self.process.wait().unwrap().code();
        Output { code, stdout: fs::read_to_string(&self.stdout).unwrap(), stderr: self.log() }
    }

    /// SIGTERM, after which it must exit with 0.
    #[track_caller]
    pub fn stop(mut self) {
        // Until it has said something, it may not be listening for signals.
        self.await_log("serving");
        self.signal(Signal::TERM);
        self.finish().succeeds();
    }

    pub fn kill(self) {
        drop(self);
    }

    /// HOST:PORT.
    pub fn address(&self) -> String {
        self.await_log("/metrics");
        self.log().split("serving http://").nth(1).unwrap().split('/').next().unwrap().to_owned()
    }

    /// Status and body.
    pub fn get(&self, path: &str) -> (u16, String) {
        http_get(&format!("http://{}{path}", self.address())).unwrap()
    }

    #[track_caller]
    pub fn metric(&self, name: &str) -> f64 {
        let (_, page) = self.get("/metrics");
        let value = page.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(' '));
        value.unwrap_or_else(|| panic!("no {name} in:\n{page}")).parse().unwrap()
    }
}

impl Drop for Daemon {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("--- walgraph's log ---\n{}", self.log());
        }
    }
}
