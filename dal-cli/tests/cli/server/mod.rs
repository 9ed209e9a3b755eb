//! `dal serve`, as a process of its own.

mod commands;
mod crashes;
mod scheduler;

use std::io::{BufRead, BufReader};
use std::process::{Child, Stdio};
use std::time::Duration;

use dal_server::Client;
use rustix::process::{Pid, Signal, kill_process};

use crate::desk::*;

/// A running server, which is killed when this is dropped.
pub(crate) struct Serving {
    child: Child,
    pub(crate) url: String,
    pub(crate) gateway: String,
    pub(crate) token: String,
}

impl Desk {
    pub(crate) fn serve(&self) -> Serving {
        let log = std::fs::File::options()
            .create(true)
            .append(true)
            .open(self.path("server.log"))
            .unwrap();
        let mut command = self.command("serve --listen 127.0.0.1:0 --json");
        let (mut child, mut line) =
            (command.stdout(Stdio::piped()).stderr(log).spawn().unwrap(), String::new());
        BufReader::new(child.stdout.take().unwrap()).read_line(&mut line).unwrap();
        let said: serde_json::Value =
            serde_json::from_str(&line).unwrap_or_else(|_| panic!("{}", self.server_log()));
        let token =
            std::fs::read_to_string(self.path("dal-store/admin.token")).unwrap().trim().into();
        Serving { child, url: text(&said["url"]), gateway: text(&said["gateway"]), token }
    }

    pub(crate) fn server_log(&self) -> String {
        std::fs::read_to_string(self.path("server.log")).unwrap_or_default()
    }

    /// Asks until `holds`, for a minute and a half.
    #[track_caller]
    pub(crate) fn eventually(&self, what: &str, mut holds: impl FnMut() -> bool) {
        let happened = (0..1800).any(|_| holds() || !pause());
        assert!(happened, "this never happened: {what}\n{}", self.server_log());
    }

    pub(crate) fn status(&self) -> serde_json::Value {
        self.ok("status --json").json().remove(0)
    }
}

fn pause() -> bool {
    std::thread::sleep(Duration::from_millis(50));
    true
}

impl Serving {
    pub(crate) fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(&self.child), signal).unwrap();
    }

    pub(crate) fn pid(&self) -> u32 {
        self.child.id()
    }

    pub(crate) fn client(&self) -> Client {
        Client::new(&self.url, &self.token).unwrap()
    }

    /// The body of the answer to an admin.
    pub(crate) fn get(&self, path: &str) -> String {
        let http = reqwest::Client::builder().no_proxy().tls_certs_only([]).build().unwrap();
        let request = http.get(format!("{}{path}", self.url)).bearer_auth(&self.token);
        block_on(async { request.send().await?.error_for_status()?.text().await }).unwrap()
    }

    /// The value of a line of `/metrics`.
    pub(crate) fn metric(&self, name: &str) -> u64 {
        let metrics = self.get("/metrics");
        let value = metrics.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(' '));
        value.map_or(0, |value| value.parse().unwrap())
    }
}

impl Drop for Serving {
    fn drop(&mut self) {
        let _ = self.child.kill().and_then(|()| self.child.wait());
    }
}

pub(crate) fn block_on<T>(work: impl Future<Output = T>) -> T {
    tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap().block_on(work)
}

/// The shell blocks of a page of the manual, as one script.
pub(crate) fn script_in(page: &str) -> String {
    page.split("```sh\n").skip(1).map(|rest| rest.split("```").next().unwrap()).collect()
}
