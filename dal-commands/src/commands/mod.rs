//! The command line, and a module for each command.

#[cfg(not(feature = "server"))]
mod absent;
mod aip;
mod audit;
mod compare;
mod completions;
mod containers;
mod deposit;
mod dip;
mod entity;
mod export;
mod find;
mod formats;
mod get;
mod history;
mod ingest;
mod init;
mod item;
mod item_corrections;
mod log;
mod ls;
mod man;
mod meta;
mod node;
mod ocfl;
mod preserve;
mod publish;
mod purge;
mod put;
mod rebuild;
mod repair;
#[cfg(feature = "server")]
mod report;
mod rm;
#[cfg(feature = "server")]
mod serve;
mod stat;
mod status;
mod tier;
#[cfg(feature = "server")]
mod token;
mod tx;
mod verify;

use clap::{Parser, Subcommand};
#[cfg(not(feature = "server"))]
use {absent as report, absent as serve, absent as token};

use crate::context::{Context, Global};
use crate::exit::Outcome;

/// Keeps files safe for decades: packed in plain tar containers, copied to several tiers, checked
/// and healed.
///
/// Store files with `dal put`, or archive a work with its description and rights with `dal ingest`.
/// Either way the files first wait in staging, on a local disk. `dal preserve` then copies them to
/// the tiers, which are the disks or cloud buckets named in dal.toml.
///
/// An object is one stored file, and a container is a tar file of many objects. An item is an
/// archived work, and each deposit adds a numbered package to it. A contractor is the institution
/// that an item belongs to.
#[derive(Parser)]
#[command(name = "dal", version, after_help = EXIT_STATUS)]
pub(crate) struct Arguments {
    #[command(flatten)]
    pub(crate) global: Global,
    #[command(subcommand)]
    pub(crate) command: Command,
}

const EXIT_STATUS: &str = "Exit status: 0 done, 1 failed or refused, 2 wrong usage, \
                           3 damage found or left unrepaired, 4 a check left incomplete.";

/// Declares the commands, each of which is a module's `Command` with a `run` method.
macro_rules! commands {
    ($($(#[$meta:meta])* $variant:ident($module:ident),)+) => {
        #[derive(Subcommand)]
        pub(crate) enum Command {
            $($(#[$meta])* $variant($module::Command),)+
        }

        impl Command {
            pub(crate) async fn run(self, context: &Context) -> Outcome {
                match self {
                    $(Self::$variant(command) => Box::pin(command.run(context)).await,)+
                }
            }
        }
    };
}

commands! {
    Init(init),
    Put(put),
    Get(get),
    Export(export),
    Ls(ls),
    Find(find),
    Stat(stat),
    History(history),
    Meta(meta),
    Rm(rm),
    /// Group several puts into one transaction, so that all of them are stored or none
    #[command(subcommand)]
    Tx(tx),
    Preserve(preserve),
    Status(status),
    Compare(compare),
    Containers(containers),
    Log(log),
    Verify(verify),
    Audit(audit),
    Repair(repair),
    /// Add a storage tier, replace its medium, or retire it
    #[command(subcommand)]
    Tier(tier),
    Rebuild(rebuild),
    Purge(purge),
    Ingest(ingest),
    /// List, inspect and retry deposits, which are submissions on their way into the archive
    #[command(subcommand)]
    Deposit(deposit),
    /// List, show and correct items, which are the archived works
    #[command(subcommand)]
    Item(item),
    Aip(aip),
    Dip(dip),
    Publish(publish),
    /// Store, read and list the archive's linked metadata, as Data Conservancy (DCP) XML
    #[command(subcommand)]
    Entity(entity),
    /// Identify file formats with the PRONOM registry's signatures, and count the files of each
    #[command(subcommand)]
    Formats(formats),
    /// Import and export OCFL, the Oxford Common File Layout
    #[command(subcommand)]
    Ocfl(ocfl),
    Report(report),
    Serve(serve),
    /// Create, list and revoke the tokens that give access to the server
    #[cfg_attr(feature = "server", command(subcommand))]
    Token(token),
    /// List the nodes (machines) that share this store, or give up one that is lost
    #[command(subcommand)]
    Node(node),
    Completions(completions),
    Man(man),
}
