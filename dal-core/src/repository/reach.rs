//! Keeping a contractor to its own holdings. To it, another's are not there at all.

use super::Repository;
use crate::archive::Archive;
use crate::ingest::{Bag, DepositId, DepositInfo, ItemId, Package};
use crate::{Contractor, Error, ErrorKind, Name, ObjectId, ObjectInfo, Result, Transaction, TxId};

/// What a piece of work is about, which decides whether a contractor may ask for it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Concern {
    /// The whole store. No contractor may.
    Store,
    /// Whatever is within reach. The work itself leaves out the rest.
    WithinReach,
    /// One object.
    Object(ObjectId),
    /// One item.
    Item(ItemId),
    /// One deposit.
    Deposit(DepositId),
    /// One transaction. A contractor's caller reaches only those that it began.
    Transaction(TxId),
}

/// The folder `<contractor>/<item>/` that a name lies in, if it has that form.
pub(crate) fn item_folder(name: &str) -> Option<(&str, ItemId)> {
    let (contractor, rest) = name.split_once('/')?;
    let (item, _) = rest.split_once('/')?;
    Some((&name[..contractor.len() + item.len() + 2], item.parse().ok()?))
}

/// What is within reach.
impl Repository {
    /// The contractor that it is [seen by](Self::seen_by), if any.
    pub fn contractor(&self) -> Option<&Contractor> {
        self.contractor.as_ref()
    }

    /// Whether a contractor's holdings are within reach.
    pub fn reaches(&self, contractor: &Contractor) -> bool {
        self.contractor().is_none_or(|own| own == contractor)
    }

    /// What the names of the objects within reach start with.
    pub fn name_prefix(&self) -> String {
        self.contractor().map(|own| format!("{own}/")).unwrap_or_default()
    }

    /// Whether a name starts with the [prefix](Self::name_prefix). See also [`holds`](Self::holds).
    pub fn reaches_name(&self, name: &Name) -> bool {
        name.as_str().starts_with(&self.name_prefix())
    }

    /// Whether an object of this name is within reach. The names of an item that was moved keep their
    /// prefix, and belong to the contractor that has the item now.
    pub async fn holds(&self, name: &str) -> Result<bool> {
        let Some(own) = self.contractor() else { return Ok(true) };
        if let Some((ingest, (folder, item))) = self.parts.ingest.as_ref().zip(item_folder(name))
            && let Some(holder) = ingest.holder_of(folder, item).await?
        {
            return Ok(holder == *own);
        }
        Ok(name.starts_with(&self.name_prefix()))
    }

    /// Fails unless a name is within reach, with the error that one which does not exist would give.
    pub async fn require_name(&self, name: &Name) -> Result<()> {
        if self.holds(name.as_str()).await? {
            Ok(())
        } else {
            Err(crate::store::no_such_name(name))
        }
    }

    /// The prefix of that part of a listing which is within reach, if any part is.
    pub fn narrow(&self, prefix: String) -> Option<String> {
        let own = self.name_prefix();
        if prefix.starts_with(&own) {
            Some(prefix)
        } else {
            own.starts_with(&prefix).then_some(own)
        }
    }

    /// Fails unless it is within reach, with the error that a thing which does not exist would give.
    pub async fn require(&self, concern: Concern) -> Result<()> {
        let Some(own) = self.contractor() else { return Ok(()) };
        let absent_unless = |is_own: bool, what: String| {
            if is_own { Ok(()) } else { Err(Error::not_found(format!("there is no {what}"))) }
        };
        match concern {
            Concern::Store => {
                Err(Error::refused(format!("this concerns the whole store, and not only {own}")))
            }
            Concern::WithinReach => Ok(()),
            Concern::Object(id) => self.stat(id).await.map(drop),
            Concern::Deposit(id) => self.deposit_info(id).await.map(drop),
            Concern::Item(id) => {
                let is_own = match self.ingest()?.item(id).await {
                    Err(error) if error.is(ErrorKind::Purged) => false,
                    item => item?.contractor == *own,
                };
                absent_unless(is_own, format!("item {id}"))
            }
            Concern::Transaction(id) => {
                let transaction = self.store.transaction(id).await?;
                absent_unless(self.reaches_transaction(&transaction), format!("transaction {id}"))
            }
        }
    }

    /// Describes an object within reach. A contractor is told of no tombstone, which has no name.
    pub async fn stat(&self, id: ObjectId) -> Result<ObjectInfo> {
        let is_concealed = |error: &Error| {
            self.contractor.is_some()
                && matches!(error.kind(), ErrorKind::NotFound | ErrorKind::Purged)
        };
        match self.store.stat(id).await {
            Ok(info) if self.holds(info.object.name.as_str()).await? => Ok(info),
            Err(error) if !is_concealed(&error) => Err(error),
            _ => Err(Error::not_found(format!("there is no object {id}"))),
        }
    }

    fn reaches_transaction(&self, transaction: &Transaction) -> bool {
        self.contractor.is_none() || transaction.who == self.store.who()
    }

    /// The transactions within reach that are open or prepared.
    pub async fn transactions(&self) -> Result<Vec<Transaction>> {
        let mut transactions = self.store.transactions().await?;
        transactions.retain(|transaction| self.reaches_transaction(transaction));
        Ok(transactions)
    }

    /// A deposit within reach, as it is now.
    pub async fn deposit_info(&self, id: DepositId) -> Result<DepositInfo> {
        let deposit = self.ingest()?.deposit_info(id).await?;
        if !self.reaches(&deposit.contractor) {
            return Err(Error::not_found(format!("there is no deposit {id}")));
        }
        self.with_namesakes(deposit).await
    }

    /// Warns of other contractors' items of the deposit's name, unless it is seen by a contractor.
    pub async fn with_namesakes(&self, deposit: DepositInfo) -> Result<DepositInfo> {
        match self.contractor {
            Some(_) => Ok(deposit),
            None => self.ingest()?.with_namesakes(deposit).await,
        }
    }

    /// A package within reach, as [`Ingest::aip`](crate::ingest::Ingest::aip) gives it.
    pub async fn aip(&self, address: &str) -> Result<Bag> {
        let ingest = self.ingest()?;
        if !self.reaches(&ingest.package_at(address).await?.contractor) {
            return Err(Package::absent(address));
        }
        ingest.aip(address).await
    }

    /// The archive, with only the entities within reach.
    pub fn archive(&self) -> Result<Archive> {
        Ok(self.ingest()?.archive().seen_by(self.contractor.clone()))
    }
}
