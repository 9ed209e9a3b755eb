//! The way in: lanes, the journal with its group commit, puts, transactions and recovery.

mod group;
mod journal;
mod lane;
mod loose;
mod options;
mod pieces;
mod pool;
mod put;
mod recovery;
mod repeat;
mod replay;
mod room;
mod stream;
mod transactions;

pub(crate) use journal::Journal;
pub use options::PutOptions;
pub use pieces::Piece;
pub(crate) use put::Putter;
pub(crate) use replay::Replay;
pub use transactions::BeginOptions;
pub(crate) use transactions::{Transactions, has_expired_idle};
