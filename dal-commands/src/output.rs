//! Standard output: a table for people, or JSON Lines.

use std::fmt::Display;
use std::io::{self, BufWriter, IsTerminal, Seek, Write};
use std::sync::Arc;

use bytesize::ByteSize;
use dal_core::text::{is_hidden, plain};
use dal_core::{Health, Observer, Progress};
use jiff::Timestamp;
use parking_lot::Mutex;
use serde::Serialize;
use tabwriter::TabWriter;
use tempfile::SpooledTempFile;

use crate::terminal;

/// Rows that are aligned together, and so are in memory together.
const ROWS_ALIGNED: usize = 1000;

/// Something that is a line of output.
pub(crate) trait Row: Serialize {
    const HEADINGS: &[&str];

    fn cells(&self) -> Vec<String>;
}

/// Clones share one stream. A failed write is kept for [`release`](Self::release), so that a
/// closed pipe never stops a command halfway through its changes.
#[derive(Clone)]
pub(crate) struct Output {
    pub(crate) json: bool,
    state: Arc<Mutex<State>>,
}

struct State {
    /// Output that is held back.
    spool: BufWriter<SpooledTempFile>,
    table: TabWriter<Vec<u8>>,
    headings: &'static [&'static str],
    rows: usize,
    failure: Option<io::Error>,
}

impl Output {
    pub(crate) fn new(json: bool) -> Self {
        let spool = BufWriter::new(tempfile::spooled_tempfile(4 << 20));
        let state = State {
            spool,
            table: TabWriter::new(Vec::new()),
            headings: &[],
            rows: 0,
            failure: None,
        };
        Self { json, state: Arc::new(Mutex::new(state)) }
    }

    /// Adds a row. It is held back until the next [`release`](Self::release), at the latest until
    /// the store is closed. So `dal ls | xargs dal get` never waits for itself.
    pub(crate) fn row<R: Row>(&self, row: &R) {
        if self.json {
            return self.value(row);
        }
        self.write(|state| {
            if state.headings != R::HEADINGS {
                state.align()?;
                state.headings = R::HEADINGS;
                writeln!(state.table, "{}", R::HEADINGS.join("\t"))?;
            }
            let cells: Vec<_> = row.cells().iter().map(|cell| plain(cell)).collect();
            writeln!(state.table, "{}", cells.join("\t"))?;
            state.rows += 1;
            if state.rows >= ROWS_ALIGNED { state.align() } else { Ok(()) }
        });
    }

    /// Adds rows for people, after an empty line, unless JSON was asked for.
    pub(crate) fn table(&self, rows: &[impl Row]) {
        if !self.json && !rows.is_empty() {
            self.line("");
            rows.iter().for_each(|row| self.row(row));
        }
    }

    /// Adds a JSON line, if JSON was asked for.
    pub(crate) fn value(&self, value: &impl Serialize) {
        if self.json {
            self.write(|state| {
                writeln!(state.spool, "{}", with_escapes(serde_json::to_string(value)?))
            });
        }
    }

    /// Adds a line for people, unless JSON was asked for.
    pub(crate) fn line(&self, line: impl Display) {
        if !self.json {
            self.write(|state| {
                state.align().and_then(|()| writeln!(state.spool, "{}", plain(&line.to_string())))
            });
        }
    }

    /// Adds a labelled value for people, aligned with its neighbours.
    pub(crate) fn field(&self, label: &str, value: impl Display) {
        if !self.json {
            self.write(|state| {
                writeln!(state.table, "{}\t{}", plain(label), plain(&value.to_string()))
            });
        }
    }

    fn write(&self, write: impl FnOnce(&mut State) -> io::Result<()>) {
        let mut state = self.state.lock();
        if state.failure.is_none() {
            state.failure = write(&mut state).err();
        }
    }

    /// Forgets what is held back.
    pub(crate) fn discard(&self) {
        self.write(|state| state.align().and_then(|()| state.take_spool()).map(drop));
    }

    /// Prints what is held back.
    pub(crate) fn flush(&self) {
        self.write(|state| {
            state.align()?;
            let mut spool = state.take_spool()?;
            terminal::above_bar(|| {
                io::copy(&mut spool, &mut io::stdout().lock()).and_then(|_| io::stdout().flush())
            })
        });
    }

    /// Prints what is held back, and tells of any failure so far.
    pub(crate) fn release(&self) -> io::Result<()> {
        self.flush();
        self.state.lock().failure.take().map_or(Ok(()), Err)
    }

    /// Prints each result of a long operation. A program gets each at once; people get a table at the end.
    pub(crate) fn observer<T>(
        &self,
        progress: &Progress,
        each: impl Fn(&Self, T) + Send + Sync + 'static,
    ) -> Observer<T> {
        let output = self.clone();
        let observer = Observer::new(move |result| {
            each(&output, result);
            if output.json {
                output.flush();
            }
        });
        observer.on_warning(terminal::warning).with_progress(progress.clone())
    }

    /// Whether a person is reading along, who need not wait for the end of a long listing.
    pub(crate) fn is_watched(&self) -> bool {
        io::stdout().is_terminal()
    }
}

impl State {
    fn align(&mut self) -> io::Result<()> {
        let table = std::mem::replace(&mut self.table, TabWriter::new(Vec::new()));
        self.rows = 0;
        let text = table.into_inner().map_err(|_| io::Error::other("could not lay out a table"))?;
        String::from_utf8_lossy(&text)
            .lines()
            .try_for_each(|line| writeln!(self.spool, "{}", line.trim_end()))
    }

    fn take_spool(&mut self) -> io::Result<SpooledTempFile> {
        self.spool.flush()?;
        let mut spool =
            std::mem::replace(self.spool.get_mut(), tempfile::spooled_tempfile(4 << 20));
        spool.rewind().map(|()| spool)
    }
}

/// The same JSON, with nothing in it that a terminal acts on.
fn with_escapes(json: String) -> String {
    if !json.contains(is_hidden) {
        return json;
    }
    let spell = |c| if is_hidden(c) { format!("\\u{:04x}", u32::from(c)) } else { c.to_string() };
    json.chars().map(spell).collect()
}

pub(crate) fn size(bytes: u64) -> String {
    ByteSize(bytes).to_string()
}

/// To the second.
pub(crate) fn time(time: Timestamp) -> String {
    format!("{time:.0}")
}

/// A health with its next step.
pub(crate) fn health(health: Health) -> String {
    match health {
        Health::Staged => format!("{health} (not on enough tiers yet: run `dal preserve`)"),
        Health::AtRisk => format!("{health} (intact on too few tiers: run `dal repair`)"),
        Health::Lost => format!("{health} (no intact bytes are known: see `dal status`)"),
        _ => health.to_string(),
    }
}

/// `1 copy`, `2 copies`.
pub(crate) fn count(number: u64, noun: &str) -> String {
    match (number, noun.strip_suffix('y')) {
        (1, _) => format!("1 {noun}"),
        (_, Some(stem)) => format!("{number} {stem}ies"),
        (_, None) => format!("{number} {noun}s"),
    }
}
