//! Standard error: notes, warnings, errors and the progress bar.

use std::fmt::{self, Display};
use std::io::{IsTerminal, Write};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use dal_core::text::plain;
use dal_core::{Clock, Progress, SystemClock};
use indicatif::{ProgressBar, ProgressStyle};
use parking_lot::Mutex;
use tracing::{Event, Level, Subscriber, field::Field};
use tracing_subscriber::layer::{Context, Layer, SubscriberExt};

/// The bar on screen, which must step aside for any line.
static BAR: Mutex<Option<ProgressBar>> = Mutex::new(None);

static IS_LOG: AtomicBool = AtomicBool::new(false);

/// Sends the library's warnings here.
pub(crate) fn install() {
    let _ = tracing::subscriber::set_global_default(tracing_subscriber::registry().with(Warnings));
    // redb panics on some damaged files. The index backend turns that into an error of its own.
    let default = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        if !dal_backends::redb::is_catching_panics() {
            default(panic);
        }
    }));
}

/// From now on the library's messages are a server's log, and each has its time.
#[cfg(feature = "server")]
pub(crate) fn keep_log() {
    IS_LOG.store(true, Relaxed);
}

struct Warnings;

impl<S: Subscriber> Layer<S> for Warnings {
    fn enabled(&self, event: &tracing::Metadata<'_>, _: Context<'_, S>) -> bool {
        *event.level() <= Level::INFO && event.target().starts_with("dal")
    }

    fn max_level_hint(&self) -> Option<tracing::level_filters::LevelFilter> {
        Some(Level::INFO.into())
    }

    fn on_event(&self, event: &Event<'_>, _: Context<'_, S>) {
        let time =
            if IS_LOG.load(Relaxed) { format!("{:.3} ", SystemClock.now()) } else { String::new() };
        let kind = if *event.metadata().level() == Level::INFO { "" } else { "warning: " };
        event.record(&mut |_: &Field, message: &dyn fmt::Debug| {
            note(format_args!("{time}{kind}{message:?}"))
        });
    }
}

/// Runs `print` with the progress bar out of the way.
pub(crate) fn above_bar<T>(print: impl FnOnce() -> T) -> T {
    let bar = BAR.lock().clone();
    match bar {
        Some(bar) => bar.suspend(print),
        None => print(),
    }
}

pub(crate) fn note(message: impl Display) {
    // There is nowhere left to report a failure to.
    let _ = above_bar(|| writeln!(std::io::stderr(), "{}", plain(&message.to_string())));
}

pub(crate) fn warning(message: impl Display) {
    note(format_args!("warning: {message}"));
}

pub(crate) fn error(message: impl Display) {
    note(format_args!("error: {message}"));
}

/// A progress bar that follows a [`Progress`] until it is dropped. Only a terminal shows one.
pub(crate) struct Bar {
    pub(crate) progress: Progress,
    shown: Option<(ProgressBar, tokio::task::JoinHandle<()>)>,
}

impl Bar {
    pub(crate) fn new(doing: &'static str) -> Self {
        let progress = Progress::default();
        let shown = std::io::stderr().is_terminal().then(|| {
            let bar = ProgressBar::new(0).with_prefix(doing);
            *BAR.lock() = Some(bar.clone());
            (bar.clone(), tokio::spawn(follow(bar, progress.clone())))
        });
        Self { progress, shown }
    }

    pub(crate) fn is_shown(&self) -> bool {
        self.shown.is_some()
    }
}

async fn follow(bar: ProgressBar, progress: Progress) {
    loop {
        tokio::time::sleep(Duration::from_millis(100)).await;
        let template = match progress.total() {
            0 => "{prefix} {bytes} at {bytes_per_sec}",
            _ => "{prefix} [{wide_bar}] {bytes} of {total_bytes} at {bytes_per_sec}, {eta} left",
        };
        if let Ok(style) = ProgressStyle::with_template(template) {
            bar.set_style(style.progress_chars("=> "));
        }
        bar.set_length(progress.total().max(progress.done()));
        bar.set_position(progress.done());
    }
}

impl Drop for Bar {
    fn drop(&mut self) {
        if let Some((bar, task)) = self.shown.take() {
            task.abort();
            bar.finish_and_clear();
            *BAR.lock() = None;
        }
    }
}

/// A sign of life for work that has no measure. Only a terminal shows one, until this is dropped.
pub(crate) struct Spinner(ProgressBar);

impl Spinner {
    pub(crate) fn new(doing: &'static str) -> Self {
        let spinner = ProgressBar::new_spinner().with_message(doing);
        spinner.enable_steady_tick(Duration::from_millis(100));
        *BAR.lock() = Some(spinner.clone());
        Self(spinner)
    }
}

impl Drop for Spinner {
    fn drop(&mut self) {
        self.0.finish_and_clear();
        *BAR.lock() = None;
    }
}
