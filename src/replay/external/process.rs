//! The other program: one line out, one line back, within a time limit.

use std::{
    io::{self, BufRead, BufReader, Read, Write},
    os::unix::process::CommandExt,
    process::{Child, Command, ExitStatus, Stdio},
    sync::mpsc::{self, Receiver, RecvTimeoutError, Sender},
    thread,
    time::{Duration, Instant},
};

use rustix::process::{Pid, Signal, kill_process_group};

const MAX_LINE_BYTES: u64 = 64 << 20;
/// How long it may take to end once its input is closed, and to write any results of its own.
const EXIT_WAIT: Duration = Duration::from_secs(5);

pub struct Process {
    child: Child,
    /// Dropping it closes the program's input.
    requests: Option<Sender<String>>,
    replies: Receiver<io::Result<Vec<u8>>>,
    timeout: Duration,
    /// A request has had no answer, so the program is not waited for.
    stuck: bool,
}

impl Process {
    /// Runs `command` in a shell. Its standard error is wattbid's own.
    pub fn spawn(command: &str, timeout: Duration) -> io::Result<Self> {
        let mut shell = Command::new("/bin/sh");
        // In a group of its own, whatever the shell starts can be stopped with it.
        shell.args(["-c", command]).stdin(Stdio::piped()).stdout(Stdio::piped()).process_group(0);
        let mut child = shell.spawn()?;
        let pipes = child.stdin.take().zip(child.stdout.take());
        let (mut input, output) = pipes.ok_or(io::ErrorKind::BrokenPipe)?;
        let ((requests, to_send), (received, replies)) =
            (mpsc::channel::<String>(), mpsc::channel());
        // Writing blocks too if the program does not read, so both are done off the caller's thread.
        thread::spawn(move || {
            let mut output = BufReader::new(output);
            for request in to_send {
                // If it has closed its input, what it wrote or how it ended says more than this error.
                input.write_all(request.as_bytes()).ok();
                let mut line = Vec::new();
                let read = output.by_ref().take(MAX_LINE_BYTES).read_until(b'\n', &mut line);
                if received.send(read.map(|_| line)).is_err() {
                    break;
                }
            }
        });
        Ok(Self { child, requests: Some(requests), replies, timeout, stuck: false })
    }

    /// Gives the reply to a request, or what the program did instead.
    pub fn exchange(&mut self, request: String) -> Result<Vec<u8>, String> {
        self.requests.iter().for_each(|requests| drop(requests.send(request.clone() + "\n")));
        match self.replies.recv_timeout(self.timeout) {
            Ok(Ok(line)) if line.len() as u64 >= MAX_LINE_BYTES => {
                self.stuck = true;
                Err(format!("it wrote more than {} MB without a line break", MAX_LINE_BYTES >> 20))
            }
            Ok(Ok(line)) if !line.is_empty() => Ok(line),
            Ok(Err(error)) => Err(format!("its output cannot be read: {error}")),
            Ok(Ok(_)) | Err(RecvTimeoutError::Disconnected) => Err(match self.wait() {
                Some(status) if status.code() == Some(127) => {
                    "the shell could not find the command (exit status 127)".to_owned()
                }
                Some(status) => format!("it ended without a reply ({status})"),
                None => "it closed its standard output without a reply".to_owned(),
            }),
            Err(RecvTimeoutError::Timeout) => {
                self.stuck = true;
                Err(format!(
                    "it timed out, with no reply in {} s; end each reply with a line break and flush it, or raise --mechanism-timeout",
                    self.timeout.as_secs()
                ))
            }
        }
    }

    /// Closes its input, and gives it a moment to end.
    fn wait(&mut self) -> Option<ExitStatus> {
        self.requests = None;
        let deadline = Instant::now() + EXIT_WAIT;
        while !self.stuck && Instant::now() < deadline {
            if let Some(status) = self.child.try_wait().ok()? {
                return Some(status);
            }
            thread::sleep(Duration::from_millis(5));
        }
        self.stuck = true;
        None
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        if self.wait().is_none() {
            kill_process_group(Pid::from_child(&self.child), Signal::KILL).ok();
            self.child.wait().ok();
        }
    }
}
