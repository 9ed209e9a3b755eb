//! Why a result that looks whole may not be.

use dal_core::operations::GetStatus;

use crate::exit::Exit;
use crate::target::Target;
use crate::terminal;

/// For an export, which someone may take for all that there is. A contractor's token is not told.
pub(crate) async fn of_export(store: &Target) -> Exit {
    if !store.run(GetStatus::new()).await.is_ok_and(|status| status.index_behind) {
        return Exit::Done;
    }
    terminal::warning(
        "the index is behind what is stored, so this export may lack files or have old ones: \
         run `dal rebuild`, and export again",
    );
    Exit::Incomplete
}

/// For an import that has passed over what the store has a record of.
pub(crate) async fn of_import(store: &Target) {
    if store.run(GetStatus::new()).await.is_ok_and(|status| status.open_losses() > 0) {
        terminal::warning(
            "the store has lost files, and an import does not heal them. Before you delete the \
             source, run `dal repair --from` with its path",
        );
    }
}
