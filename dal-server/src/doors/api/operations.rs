//! The operations that one request runs. A line here gives one its route, its OpenAPI description
//! and its client. Those that take long are jobs, and are listed with them.

use dal_core::ingest::{
    CorrectedItem, DepositInfo, FormatHolding, FoundItems, Item, ItemDetail, LostFile,
};
use dal_core::operations::{
    Amend, Commit, Compare, DeleteDeposit, DescribeItem, FindItems, GetContainer, GetDeposit,
    GetImportedItem, GetItem, GetStatus, GetTransaction, ListFormats, ListLosses, ListTransactions,
    Log, Membership, MoveItem, NameHistory, PlaceOf, Prepare, PublishItem, RemoveNames, RenameItem,
    ResetSignatures, Resolve, ResolveItem, RetryDeposit, Rollback, Stat, WithdrawItem,
};
use dal_core::{
    Comparison, Container, Event, FindOptions, Found, NameEvent, NamesChanged, Object, ObjectInfo,
    SignatureVersions, Status, Transaction,
};

use super::call::calls;
use crate::Role::{Admin, Deposit, Read, Write};
use crate::access::Access::{Own, Publishing, Whole};

calls! {
    /// What the store holds, and what needs attention
    "GET /v1/status", Whole(Read) => GetStatus, 200 Status;
    /// A container and its copies
    "GET /v1/containers/{id}", Whole(Read) => GetContainer, 200 Container;

    /// Describe an object, its health and its copies
    "GET /v1/objects/{id}/info", Own(Read) => Stat, 200 ObjectInfo;
    /// The history of an object or a container
    "GET /v1/objects/{id}/log", Own(Read) => Log, 200 [Event];
    /// The item that an object belongs to
    "GET /v1/objects/{id}/item", Own(Read) => PlaceOf, 200 Membership;
    /// Whether files with these names and digests are stored, and how safely
    "POST /v1/compare", Own(Read) => Compare, 200 [Comparison];
    /// Lost objects, each with its item. `GET /v1/objects?health=lost` lists them all, in pages
    "GET /v1/losses", Own(Read) => ListLosses, 200 [LostFile];

    /// The holdings by format
    "GET /v1/formats", Own(Read) => ListFormats, 200 [FormatHolding];
    /// Stop using all of the PRONOM signature files that were loaded
    "DELETE /v1/formats/signatures", Whole(Admin) => ResetSignatures, 200 SignatureVersions;

    /// The newest object that has this name
    "GET /v1/names", Own(Read) => Resolve, 200 Object;
    /// The versions, metadata changes and removals of a name
    "GET /v1/names/history", Own(Read) => NameHistory, 200 [NameEvent];
    /// The one item that has a name or a persistent identifier
    "GET /v1/names/item", Own(Read) => ResolveItem, 200 Item;
    /// The item that an OCFL import would add to
    "GET /v1/names/imported", Own(Read) => GetImportedItem, 200 Item;
    /// Search the objects
    "POST /v1/find", Own(Read) => FindOptions, 200 Found;
    /// Search the items
    "POST /v1/find/items", Own(Read) => FindItems, 200 FoundItems;
    /// Amend an object's metadata
    "POST /v1/objects/{id}/meta", Own(Write) => Amend, 200 ObjectInfo;
    /// Hide names from listings, or bring them back. Their objects are kept
    "POST /v1/names/remove", Own(Write) => RemoveNames, 200 NamesChanged;

    /// The transactions that are open or prepared
    "GET /v1/transactions", Own(Write) => ListTransactions, 200 [Transaction];
    /// A transaction, in any state
    "GET /v1/transactions/{id}", Own(Write) => GetTransaction, 200 Transaction;
    /// Close a transaction to further objects. It then never expires
    "POST /v1/transactions/{id}/prepare", Own(Write) => Prepare, 200 Transaction;
    /// Make a transaction's objects permanent. Safe to repeat
    "POST /v1/transactions/{id}/commit", Own(Write) => Commit, 200 Transaction;
    /// Discard a transaction's objects. Safe to repeat
    "POST /v1/transactions/{id}/rollback", Own(Write) => Rollback, 200 Transaction;

    /// A deposit's status and steps
    "GET /v1/deposits/{id}", Own(Read) => GetDeposit, 200 DepositInfo;
    /// Start a failed deposit again
    "POST /v1/deposits/{id}/retry", Own(Deposit) => RetryDeposit, 202 DepositInfo;
    /// Delete the record of a finished or failed deposit. What was archived stays archived
    "DELETE /v1/deposits/{id}", Own(Write) => DeleteDeposit, 200 DepositInfo;
    /// An item's packages, files, rights and events
    "GET /v1/items/{id}", Own(Read) => GetItem, 200 ItemDetail;
    /// Amend an item's description
    "POST /v1/items/{id}/describe", Own(Write) => DescribeItem, 200 CorrectedItem;
    /// Give an item another name
    "POST /v1/items/{id}/rename", Own(Write) => RenameItem, 200 CorrectedItem;
    /// Give an item to another contractor
    "POST /v1/items/{id}/move", Whole(Admin) => MoveItem, 200 CorrectedItem;
    /// Publish an item for these audiences, and for no others
    "POST /v1/items/{id}/publish", Publishing => PublishItem, 200 CorrectedItem;
    /// Stop publishing an item. Its files leave the DIP area, and stay in the archive
    "POST /v1/items/{id}/withdraw", Own(Write) => WithdrawItem, 200 CorrectedItem;
}
