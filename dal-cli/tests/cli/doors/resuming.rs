//! `dal put` and `dal ingest` over a line that drops.

use std::io::{Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::process::{Command, Stdio};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

use crate::desk::*;
use crate::server::Serving;

const SIZE: usize = 20 * BLOCK;

/// A way to the server that carries nothing once `budget` bytes have gone up.
struct Line {
    url: String,
    token: String,
    sent: Arc<AtomicUsize>,
    budget: Arc<AtomicUsize>,
}

impl Line {
    fn to(server: &Serving) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let url = format!("http://{}", listener.local_addr().unwrap());
        let line =
            Self { url, token: server.token.clone(), sent: Arc::default(), budget: Arc::default() };
        let (far_end, sent, budget) =
            (server.url["http://".len()..].to_owned(), line.sent.clone(), line.budget.clone());
        std::thread::spawn(move || {
            for mut near in listener.incoming().flatten() {
                let (mut far, sent, budget) =
                    (TcpStream::connect(&far_end).unwrap(), sent.clone(), budget.clone());
                let (mut from, mut to) = (far.try_clone().unwrap(), near.try_clone().unwrap());
                std::thread::spawn(move || std::io::copy(&mut from, &mut to));
                std::thread::spawn(move || {
                    let mut buffer = [0; 1 << 16];
                    while let Ok(length @ 1..) = near.read(&mut buffer)
                        && sent.load(SeqCst) < budget.load(SeqCst)
                        && far.write_all(&buffer[..length]).is_ok()
                    {
                        sent.fetch_add(length, SeqCst);
                    }
                    let _ = (near.shutdown(Shutdown::Both), far.shutdown(Shutdown::Both));
                });
            }
        });
        line
    }

    fn command(&self, desk: &Desk, arguments: &str, budget: usize) -> Command {
        self.sent.store(0, SeqCst);
        self.budget.store(budget, SeqCst);
        let mut command = desk.command(&format!("--server {} {arguments}", self.url));
        command.env("DAL_TOKEN", &self.token);
        command
    }

    /// Starts a command, and waits until the line has dropped in its third chunk.
    fn cut_off(&self, desk: &Desk, arguments: &str) -> std::process::Child {
        let child = self
            .command(desk, arguments, 17 * BLOCK)
            .stdout(Stdio::null())
            .stderr(Stdio::null())
            .spawn()
            .unwrap();
        desk.eventually("the cut", || self.sent.load(SeqCst) >= 17 * BLOCK);
        child
    }

    fn kill_at_the_cut(&self, desk: &Desk, arguments: &str) {
        let mut child = self.cut_off(desk, arguments);
        child.kill().and_then(|()| child.wait()).unwrap();
    }

    /// Gives how many bytes went up.
    fn run(&self, desk: &Desk, arguments: &str) -> usize {
        Ran::of(&mut self.command(desk, arguments, usize::MAX)).exits(0);
        self.sent.load(SeqCst)
    }
}

#[test]
fn a_put_waits_for_the_line_and_sends_no_whole_chunk_twice() {
    let desk = Desk::with_config("");
    let server = desk.serve();
    let line = Line::to(&server);
    desk.write("film", noise(1, SIZE));
    let mut child = line.cut_off(&desk, "put film --meta a=b");
    line.budget.store(SIZE + 2 * BLOCK, SeqCst);
    assert!(child.wait().unwrap().success());
    assert!(desk.ok("get film").stdout == noise(1, SIZE));
    desk.ok("stat film --json").says(r#""a":"b""#);
}

#[test]
fn the_same_command_again_sends_only_the_rest_unless_the_source_has_changed() {
    let desk = Desk::with_config("");
    let server = desk.serve();
    let line = Line::to(&server);
    desk.write("box/film", noise(1, SIZE));
    line.kill_at_the_cut(&desk, "ingest box");
    assert!(line.run(&desk, "ingest box") < 5 * BLOCK);
    assert_eq!(desk.ok("item ls --json").column("name"), ["box"]);

    line.kill_at_the_cut(&desk, "put box/film");
    desk.write("box/film", noise(2, SIZE));
    assert!(line.run(&desk, "put box/film") > SIZE);
    assert!(desk.ok("get film").stdout == noise(2, SIZE));
    assert!(desk.tree("dal-store/areas/work/resumable").is_empty());
}
