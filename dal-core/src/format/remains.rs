//! Remains: lost objects, which a container holds with their damaged bytes, or with none.
//!
//! Each keeps its ordinary record, so it is listed, rebuilt and purged like any other. A fact in
//! the same container says that its bytes are known to be wrong, and who has accepted that.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::record::{Facts, Record, Table};
use crate::{Acceptance, ContainerId, ObjectId};

/// What the keys of these facts start with. `<container>/<the first object>` follows.
pub(crate) const PREFIX: &str = "remains/";

/// What the key of the fact starts with that a container's loss is accepted. Its id follows.
pub(crate) const LOST_CONTAINER: &str = "lost-container/";

const OBJECTS_IN_A_FACT: usize = 1000;

/// The lost objects of one container.
pub(crate) type Remains = BTreeMap<ObjectId, Option<Acceptance>>;

/// The value of one fact.
#[derive(Serialize, Deserialize)]
pub(crate) struct Mark {
    objects: Vec<ObjectId>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    accepted: Option<Acceptance>,
}

impl Mark {
    pub(crate) fn add_to(self, remains: &mut Remains) {
        remains.extend(self.objects.into_iter().map(|id| (id, self.accepted.clone())));
    }
}

pub(crate) fn prefix_of(container: ContainerId) -> String {
    format!("{PREFIX}{container}/")
}

/// The facts that mark these objects of `container`.
pub(crate) fn records(container: ContainerId, remains: &Remains) -> Vec<Record> {
    let all: Vec<_> = remains.iter().collect();
    let alike = all.chunk_by(|one, next| one.1 == next.1);
    let fact = |group: &[(&ObjectId, &Option<Acceptance>)]| {
        let (first, accepted) = group[0];
        let objects = group.iter().map(|(id, _)| **id).collect();
        let key = format!("{}{first}", prefix_of(container));
        Facts::one(key, &Mark { objects, accepted: accepted.clone() })
    };
    alike.flat_map(|run| run.chunks(OBJECTS_IN_A_FACT)).map(fact).collect()
}

/// Those of a table's own objects that it marks. It may also carry its predecessors' marks.
pub(crate) fn in_table(table: &Table) -> Remains {
    let mut remains = Remains::new();
    let Some(first) = table.objects.first() else { return remains };
    let prefix = prefix_of(first.container);
    for record in &table.records {
        let Record::Facts(Facts { facts }) = record else { continue };
        let own = facts.iter().filter(|(key, _)| key.starts_with(&prefix));
        let marks = own.filter_map(|(_, value)| serde_json::from_str::<Mark>(value.text()).ok());
        marks.for_each(|mark| mark.add_to(&mut remains));
    }
    remains
}
