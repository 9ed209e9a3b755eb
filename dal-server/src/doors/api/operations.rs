//! The operations that one request runs. A line here gives one its route, its OpenAPI description
//! and its client. Those that take long are jobs, and are listed with them.

use dal_core::ingest::{DepositInfo, ItemDetail, LostFile};
use dal_core::operations::{
    Commit, Compare, DeleteDeposit, GetContainer, GetDeposit, GetItem, GetStatus, GetTransaction,
    ListLosses, ListTransactions, Log, Membership, PlaceOf, Prepare, RetryDeposit, Rollback, Stat,
};
use dal_core::{Comparison, Container, Event, ObjectInfo, Status, Transaction};

use super::call::calls;
use crate::Role::{Deposit, Read, Write};
use crate::access::Access::{Own, Whole};

calls! {
    /// What the store holds, and what needs attention
    "GET /v1/status", Whole(Read) => GetStatus, 200 Status;
    /// A container and its copies
    "GET /v1/containers/{id}", Whole(Read) => GetContainer, 200 Container;

    /// Describe an object, its health and its copies
    "GET /v1/objects/{id}/info", Own(Read) => Stat, 200 ObjectInfo;
    /// The history of an object or a container
    "GET /v1/objects/{id}/log", Own(Read) => Log, 200 [Event];
    /// The item that an object is of
    "GET /v1/objects/{id}/item", Own(Read) => PlaceOf, 200 Membership;
    /// Whether files are stored, and how safely
    "POST /v1/compare", Own(Read) => Compare, 200 [Comparison];
    /// Lost objects, each with its item. `GET /v1/objects?health=lost` lists them all, in pages
    "GET /v1/losses", Own(Read) => ListLosses, 200 [LostFile];

    /// The transactions that are open or prepared
    "GET /v1/transactions", Own(Write) => ListTransactions, 200 [Transaction];
    /// A transaction, in any state
    "GET /v1/transactions/{id}", Own(Write) => GetTransaction, 200 Transaction;
    /// End the adding of objects. It then never expires
    "POST /v1/transactions/{id}/prepare", Own(Write) => Prepare, 200 Transaction;
    /// Make its objects permanent. Safe to repeat
    "POST /v1/transactions/{id}/commit", Own(Write) => Commit, 200 Transaction;
    /// Discard its objects. Safe to repeat
    "POST /v1/transactions/{id}/rollback", Own(Write) => Rollback, 200 Transaction;

    /// A deposit's status and steps
    "GET /v1/deposits/{id}", Own(Read) => GetDeposit, 200 DepositInfo;
    /// Start a failed deposit again
    "POST /v1/deposits/{id}/retry", Own(Deposit) => RetryDeposit, 202 DepositInfo;
    /// Forget a deposit that has ended. The archive does not change
    "DELETE /v1/deposits/{id}", Own(Write) => DeleteDeposit, 200 DepositInfo;
    /// An item's packages, files, rights and events
    "GET /v1/items/{id}", Own(Read) => GetItem, 200 ItemDetail;
}
