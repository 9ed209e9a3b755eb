//! The suite for indexes.

use futures::future::join_all;
use jiff::Timestamp;
use uuid::Uuid;

use super::kind_of;
use crate::backend::{Batch, Change, IndexStore, NameQuery, Precondition, ValueQuery};
use crate::{
    Check, CheckMethod, CheckResult, Container, ContainerCopy, ContainerState, CopyState,
    CurrentContainer, Digest, ErrorKind, Name, Object, Subject,
};

/// Checks a new, empty [`IndexStore`].
pub async fn index_store(index: &dyn IndexStore) {
    index.prepare().await.expect("prepare");
    objects_come_back_exactly(index).await;
    names_page_in_byte_order(index).await;
    containers_keep_exactly_their_copies(index).await;
    current_containers_are_per_node(index).await;
    checks_are_per_subject(index).await;
    values_page_within_their_space(index).await;
    a_failed_precondition_changes_nothing(index).await;
    one_of_many_racers_wins(index).await;
    synced_rows_outlast_the_connection(index).await;
}

/// Ids that sort as their numbers do, and differ at both ends.
fn id<T: From<Uuid>>(number: u8) -> T {
    Uuid::from_u128(u128::from(number) << 120 | u128::from(255 - number)).into()
}

fn time() -> Timestamp {
    Timestamp::from_millisecond(1_790_000_000_123).unwrap()
}

fn set(space: &str, key: &str, value: Option<&[u8]>) -> Change {
    Change::SetValue { space: space.into(), key: key.into(), value: value.map(<[u8]>::to_vec) }
}

fn holds(space: &str, key: &str, expected: Option<&[u8]>) -> Precondition {
    let expected = expected.map(<[u8]>::to_vec);
    Precondition::Value { space: space.into(), key: key.into(), expected }
}

async fn apply(index: &dyn IndexStore, changes: impl IntoIterator<Item = Change>) {
    let batch = Batch { changes: changes.into_iter().collect(), ..Batch::default() };
    index.apply(batch).await.expect("apply");
}

async fn objects_come_back_exactly(index: &dyn IndexStore) {
    let bare = Object { id: id(1), container: id(1), ..Object::default() };
    let full = Object {
        identification: None,
        id: id(2),
        name: Name::from_bytes(b"it's \"a\"\n\\ \xFF\xF0\x9F\x93\x9A").unwrap(),
        size: Object::MAX_SIZE,
        sha256: Digest::of("x"),
        container: id(1),
        offset: 9 << 30,
        xxh3: u64::MAX - 1,
        stored: time(),
        who: "archivist'; --".into(),
        // The store gives an index the mode within the metadata, under the empty key.
        mode: None,
        modified: Timestamp::from_nanosecond(-1_234_567_890_123_456_789).ok(),
        tx: Some(id(3)),
        meta: [("k\"".into(), "v\n".into()), ("ü".into(), String::new())].into(),
    };
    assert_eq!(index.object(full.id).await.unwrap(), None);
    apply(index, [&full, &bare].map(|row| Change::PutObject(row.clone()))).await;
    assert_eq!(index.object(full.id).await.unwrap().as_ref(), Some(&full));
    assert_eq!(index.objects_in(id(1), None, 1).await.unwrap(), std::slice::from_ref(&bare));
    assert_eq!(
        index.objects_in(id(1), Some(bare.id), 9).await.unwrap(),
        std::slice::from_ref(&full)
    );

    let moved = Object { container: id(2), name: "renamed".parse().unwrap(), ..full.clone() };
    let changes = [full, bare.clone(), moved.clone()].map(Change::PutObject);
    apply(index, changes.into_iter().chain([bare.id, id(9)].map(Change::DeleteObject))).await;
    assert_eq!(index.object(bare.id).await.unwrap(), None, "changes are made in order");
    assert_eq!(index.objects_in(id(1), None, 9).await.unwrap(), []);
    assert_eq!(index.objects_in(id(2), None, 9).await.unwrap(), std::slice::from_ref(&moved));
    assert_eq!(index.objects_by_name(NameQuery::new("", 9)).await.unwrap(), [moved]);
    apply(index, [Change::DeleteObject(id(2))]).await;
}

async fn names_page_in_byte_order(index: &dyn IndexStore) {
    // Hardly compressible, and longer than some databases can put in a key.
    let long: String = (0..63u8).map(|n| Digest::of([n]).to_string()).collect();
    let short = [
        "a",
        "a/b",
        "a",
        "a b",
        "a\u{1}",
        "A",
        "a%",
        "a_",
        "a\\",
        "ab",
        "b",
        "é",
        "\u{10FFFF}",
        "",
    ];
    let names = short
        .map(str::to_owned)
        .into_iter()
        .chain(["z", "a", "m", "a"].map(|end| long.clone() + end));
    let names = names.map(|name| name.parse().unwrap()).chain(Name::from_bytes([0xFF; 4096]));
    let mut rows: Vec<_> = (names.zip((10..99).rev()))
        .map(|(name, number)| Object {
            id: id(number),
            name,
            container: id(5),
            ..Object::default()
        })
        .collect();
    apply(index, rows.iter().cloned().map(Change::PutObject)).await;
    rows.sort_by_key(|row| (row.name.clone(), row.id));

    for prefix in ["", "a", "a%", "a_", "a\\", "b", "c", "\u{10FFFF}", &long, &(long.clone() + "a")]
    {
        let (mut query, mut listed) = (NameQuery::new(prefix, 2), Vec::new());
        loop {
            let page = index.objects_by_name(query.clone()).await.unwrap();
            assert!(page.len() <= 2 && listed.len() <= rows.len(), "paging does not end");
            query.after = page.last().map(|row| (row.name.clone(), row.id));
            listed.extend(page.iter().map(|row| row.id));
            if page.len() < 2 {
                break;
            }
        }
        let expected = rows.iter().filter(|row| row.name.as_str().starts_with(prefix));
        assert_eq!(listed, expected.map(|row| row.id).collect::<Vec<_>>(), "prefix {prefix:.20}");
    }
    let query = NameQuery { after: Some(("A".parse().unwrap(), id(0))), ..NameQuery::new("b", 9) };
    assert_eq!(index.objects_by_name(query).await.unwrap().len(), 1, "`after` before the prefix");
}

async fn containers_keep_exactly_their_copies(index: &dyn IndexStore) {
    let copy = |number, state| ContainerCopy {
        tier: format!("tier-{}", 9 - number).parse().unwrap(),
        tier_id: id(number),
        state,
        copied: Timestamp::UNIX_EPOCH,
        counted_by: CheckMethod::ServiceConfirmed,
        checked: time(),
        method: CheckMethod::Object,
        generation: 7,
    };
    let bare = Container { id: id(1), ..Container::default() };
    let mut full = Container {
        id: id(200),
        state: ContainerState::Preserved,
        node: id(3),
        size: 5 << 40,
        sha256: Some(Digest::of("c")),
        objects: 2,
        bytes: 4 << 40,
        sealed: Some(time()),
        previous: Some(id(4)),
        supersedes: vec![id(7), id(6)],
        copies: vec![copy(1, CopyState::Ok), copy(2, CopyState::Corrupt)],
        revision: 3,
    };
    apply(index, [&full, &bare].map(|row| Change::PutContainer(row.clone()))).await;
    assert_eq!(index.containers(None, 9).await.unwrap(), [bare.clone(), full.clone()]);
    assert_eq!(index.containers(None, 1).await.unwrap(), std::slice::from_ref(&bare));
    full.copies = vec![copy(2, CopyState::Missing)];
    apply(index, [Change::PutContainer(full.clone())]).await;
    assert_eq!(index.container(full.id).await.unwrap().as_ref(), Some(&full));
    assert_eq!(index.containers(Some(bare.id), 9).await.unwrap(), [full]);
    assert_eq!(index.container(id(99)).await.unwrap(), None);
}

async fn current_containers_are_per_node(index: &dyn IndexStore) {
    let row = |node, container, journals| CurrentContainer {
        node: id(node),
        container: id(container),
        journals,
        journal_bytes: 5,
        loose_bytes: 6 << 30,
    };
    apply(index, [row(1, 2, 0), row(1, 1, 0), row(2, 3, 0), row(1, 2, 4)].map(Change::PutCurrent))
        .await;
    assert_eq!(index.current_containers(id(1)).await.unwrap(), [row(1, 1, 0), row(1, 2, 4)]);
    apply(index, [Change::DeleteCurrent(id(1), id(1)), Change::DeleteCurrent(id(1), id(3))]).await;
    assert_eq!(index.current_containers(id(1)).await.unwrap(), [row(1, 2, 4)]);
    assert_eq!(index.current_containers(id(2)).await.unwrap(), [row(2, 3, 0)]);
}

async fn checks_are_per_subject(index: &dyn IndexStore) {
    let bare = Check { id: id(1), container: id(1), ..Check::default() };
    let full = Check {
        id: id(2),
        tier: "offsite".parse().unwrap(),
        tier_id: Some(id(8)),
        method: CheckMethod::Read,
        result: CheckResult::Corrupt,
        time: time(),
        who: "auditor".into(),
        generation: 3,
        detail: Some("a bad block".into()),
        ..bare.clone()
    };
    let of_object = Check { object: Some(id(1)), ..full.clone() };
    apply(index, [&full, &bare, &of_object, &full].map(|row| Change::PutCheck(row.clone()))).await;
    let container = Subject::Container(id(1));
    assert_eq!(index.checks(container, None, 1).await.unwrap(), [bare]);
    assert_eq!(index.checks(container, Some(id(1)), 9).await.unwrap(), [full]);
    assert_eq!(index.checks(Subject::Object(id(1)), None, 9).await.unwrap(), [of_object]);
    assert_eq!(index.checks(Subject::Object(id(2)), None, 9).await.unwrap(), []);
}

async fn values_page_within_their_space(index: &dyn IndexStore) {
    let keys = ["", "B", "a", "a%", "a/1", "a/2", "b", "é"];
    apply(index, keys.iter().rev().map(|key| set("page", key, Some(key.as_bytes())))).await;
    apply(index, [set("pag", "ea", Some(b"\0\xFF")), set("pages", "a", Some(b"x"))]).await;
    assert_eq!(index.value("pag", "ea").await.unwrap().unwrap(), b"\0\xFF");
    assert_eq!(index.value("page", "").await.unwrap().unwrap(), b"", "an empty value is a value");
    let page = async |prefix: &str, after: Option<&str>, limit| {
        let query =
            ValueQuery { after: after.map(Into::into), ..ValueQuery::new("page", prefix, limit) };
        let rows = index.values(query).await.unwrap();
        assert!(rows.iter().all(|(key, value)| key.as_bytes() == value), "wrong values");
        rows.into_iter().map(|(key, _)| key).collect::<Vec<_>>()
    };
    assert_eq!(page("", None, 99).await, keys);
    assert_eq!(page("a", Some("a"), 2).await, ["a%", "a/1"]);
    assert_eq!(page("a%", None, 9).await, ["a%"]);
    assert_eq!(page("b", Some("B"), 9).await, ["b"]);
    apply(index, [set("page", "a/1", None), set("page", "absent", None)]).await;
    assert_eq!(page("a/", None, 9).await, ["a/2"]);
}

async fn a_failed_precondition_changes_nothing(index: &dyn IndexStore) {
    let row = Container { id: id(50), revision: 2, ..Container::default() };
    apply(index, [Change::PutContainer(row), set("cas", "key", Some(b"old"))]).await;
    let sound = Batch::default()
        .only_if(Precondition::Revision(id(50), Some(2)))
        .only_if(Precondition::Revision(id(51), None))
        .only_if(holds("cas", "key", Some(b"old")))
        .only_if(holds("cas", "absent", None))
        .with(Change::PutObject(Object { id: id(150), ..Object::default() }))
        .with(set("cas", "key", Some(b"new")));
    for unmet in [
        Precondition::Revision(id(50), Some(1)),
        Precondition::Revision(id(50), None),
        Precondition::Revision(id(51), Some(0)),
        holds("cas", "key", Some(b"other")),
        holds("cas", "key", None),
        holds("cas", "absent", Some(b"")),
    ] {
        let outcome = index.apply(sound.clone().only_if(unmet.clone())).await;
        assert_eq!(kind_of(outcome), Some(ErrorKind::Conflict), "{unmet:?}");
        assert_eq!(index.object(id(150)).await.unwrap(), None, "a refused batch left a row");
    }
    index.apply(sound).await.expect("a batch whose preconditions hold");
    assert_eq!(index.value("cas", "key").await.unwrap().unwrap(), b"new");
}

async fn one_of_many_racers_wins(index: &dyn IndexStore) {
    for before in [None, Some(1)] {
        let revision = before.unwrap_or(0) + 1;
        let by_value = Batch::default()
            .only_if(holds("race", "key", before.map(|_| &[1u8][..])))
            .with(set("race", "key", Some(&[revision as u8])));
        let by_revision = Batch::default()
            .only_if(Precondition::Revision(id(60), before))
            .with(Change::PutContainer(Container { id: id(60), revision, ..Container::default() }));
        for batch in [by_value, by_revision] {
            let outcomes = join_all((0..16).map(|_| index.apply(batch.clone()))).await;
            let losses: Vec<_> = outcomes.into_iter().filter_map(kind_of).collect();
            assert_eq!(losses, [ErrorKind::Conflict; 15], "exactly one racer must win");
        }
    }
}

async fn synced_rows_outlast_the_connection(index: &dyn IndexStore) {
    apply(index, [set("kept", "key", Some(b"value"))]).await;
    index.sync().await.expect("sync");
    index.disconnect().await;
    index.connect().await.expect("connect");
    index.prepare().await.expect("prepare, again");
    index.salvage().await.expect("salvage of a sound index");
    assert!(index.is_connected());
    assert_eq!(index.value("kept", "key").await.unwrap().unwrap(), b"value");
}
