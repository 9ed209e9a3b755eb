//! How a command ends.

use std::{fmt::Display, io, process::ExitCode};

use dal_core::{Error, ErrorKind, Findings};

use crate::terminal;

pub(crate) type Outcome<T = Exit> = Result<T, Failure>;

/// The exit status of a command that ran to its end. Of two, the greater says more.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Exit {
    Done,
    Incomplete,
    Failed,
    Damage,
}

impl Exit {
    pub(crate) fn of_counts(damaged: u64, incomplete: u64) -> Self {
        match (damaged, incomplete) {
            (0, 0) => Self::Done,
            (0, _) => Self::Incomplete,
            _ => Self::Damage,
        }
    }

    pub(crate) fn of_findings(findings: &Findings) -> Self {
        Self::of_counts(findings.damaged, findings.incomplete)
    }

    pub(crate) fn of_error(error: &Error) -> Self {
        if error.is(ErrorKind::Corrupt) { Self::Damage } else { Self::Failed }
    }

    fn code(self) -> ExitCode {
        ExitCode::from(match self {
            Self::Done => 0,
            Self::Failed => 1,
            Self::Damage => 3,
            Self::Incomplete => 4,
        })
    }
}

/// Why a command stopped short.
#[derive(Debug)]
pub(crate) enum Failure {
    Error(Error),
    Usage(String),
    /// Whoever read standard output has seen enough.
    ClosedPipe,
}

impl Failure {
    pub(crate) fn usage(message: impl Display) -> Self {
        Self::Usage(message.to_string())
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Self::Error(error)
    }
}

impl From<io::Error> for Failure {
    fn from(error: io::Error) -> Self {
        if error.kind() == io::ErrorKind::BrokenPipe {
            Self::ClosedPipe
        } else {
            Self::Error(error.into())
        }
    }
}

pub(crate) fn report(outcome: Outcome) -> ExitCode {
    match outcome {
        Ok(exit) => exit.code(),
        Err(Failure::ClosedPipe) => Exit::Done.code(),
        Err(Failure::Usage(message)) => {
            terminal::error(message);
            ExitCode::from(2)
        }
        Err(Failure::Error(error)) => {
            terminal::error(&error);
            Exit::of_error(&error).code()
        }
    }
}
