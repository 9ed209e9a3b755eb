//! The rows of a sample index, and questions whose answers cover them all.

use dal_core::backend::{Batch, Change, IndexStore, NameQuery, ValueQuery};
use dal_core::{Check, Container, CurrentContainer, Object, Result, Subject};
use uuid::Uuid;

const OBJECTS: u32 = 120;
const CONTAINERS: u32 = 6;
const VALUES: u32 = 30;
const SPACES: [&str; 2] = ["first", "second"];

/// Ids that are spread over their table, whatever order they are put in.
pub(super) fn id<T: From<Uuid>>(number: u32) -> T {
    Uuid::from_u128(u128::from(number + 1).reverse_bits()).into()
}

/// One is so deep that few of its names fit in a branch page, which gives their tree three levels.
pub(super) fn folder(number: u32) -> String {
    let number = number % CONTAINERS;
    let depth = if number == 1 { 220 } else { 2 };
    format!("in/{number}/{}/", "deep".repeat(depth))
}

pub(super) fn object(number: u32, version: u32) -> Object {
    let mut object = Object::default();
    object.id = id(number);
    object.name = format!("{}file{number:03}.{version}", folder(number)).parse().unwrap();
    object.container = id((number + version) % CONTAINERS);
    object
}

/// Puts or replaces every row whose number is a multiple of `step`.
pub(super) fn batch(version: u32, step: usize) -> Batch {
    let mut changes = Vec::new();
    for number in (0..OBJECTS).step_by(step) {
        changes.push(Change::PutObject(object(number, version)));
    }
    for number in (0..VALUES).step_by(step) {
        changes.extend(other_rows(number, version));
    }
    if version > 0 {
        changes.push(Change::DeleteObject(id(version)));
    }
    changes.into_iter().fold(Batch::durable(), Batch::with)
}

fn other_rows(number: u32, version: u32) -> [Change; 4] {
    let mut container = Container::default();
    container.id = id(number);
    container.revision = version.into();
    let mut current = CurrentContainer::default();
    current.node = id(number % 2);
    current.container = id(number);
    current.journals = version.into();
    let mut check = Check::default();
    check.id = id(number);
    check.container = id(number % CONTAINERS);
    check.tier = "tier".parse().unwrap();
    check.generation = version.into();
    // A few need pages of two and four times the usual size.
    let length = if number % 14 == 13 { 400 * number } else { 10 * number };
    let value = Change::SetValue {
        space: space(number).into(),
        key: number.to_string(),
        value: Some(vec![version as u8 + 1; length as usize]),
    };
    [Change::PutContainer(container), Change::PutCurrent(current), Change::PutCheck(check), value]
}

fn space(number: u32) -> &'static str {
    SPACES[number as usize % SPACES.len()]
}

/// One call of each of the index's reading methods, by the number of what it asks for.
#[derive(Clone, Copy, Debug)]
pub(super) enum Question {
    Object(u32),
    InFolder(u32),
    InContainer(u32),
    Container(u32),
    Containers,
    Current(u32),
    Checks(u32),
    Value(u32),
    Values(u32),
}

#[derive(Debug, PartialEq)]
pub(super) enum Answer {
    Objects(Vec<Object>),
    Containers(Vec<Container>),
    Current(Vec<CurrentContainer>),
    Checks(Vec<Check>),
    Value(Option<Vec<u8>>),
    Values(Vec<(String, Vec<u8>)>),
}

/// Some ask for rows that do not exist.
pub(super) fn questions() -> Vec<Question> {
    let mut questions = vec![Question::Containers];
    questions.extend((0..=OBJECTS).step_by(3).map(Question::Object));
    for number in 0..CONTAINERS {
        let pages = [Question::InFolder, Question::InContainer, Question::Checks];
        questions.extend(pages.map(|question| question(number)));
    }
    for number in (0..=VALUES).step_by(3) {
        questions.extend([Question::Container(number), Question::Value(number)]);
    }
    for number in 0..2 {
        questions.extend([Question::Current(number), Question::Values(number)]);
    }
    questions
}

impl Question {
    pub(super) async fn ask(self, index: &dyn IndexStore) -> Result<Answer> {
        const ALL: usize = 1000;
        Ok(match self {
            Self::Object(n) => Answer::Objects(Vec::from_iter(index.object(id(n)).await?)),
            Self::InFolder(n) => {
                Answer::Objects(index.objects_by_name(NameQuery::new(folder(n), ALL)).await?)
            }
            Self::InContainer(n) => Answer::Objects(index.objects_in(id(n), None, ALL).await?),
            Self::Container(n) => Answer::Containers(Vec::from_iter(index.container(id(n)).await?)),
            Self::Containers => Answer::Containers(index.containers(None, ALL).await?),
            Self::Current(n) => Answer::Current(index.current_containers(id(n)).await?),
            Self::Checks(n) => {
                Answer::Checks(index.checks(Subject::Container(id(n)), None, ALL).await?)
            }
            Self::Value(n) => Answer::Value(index.value(space(n), &n.to_string()).await?),
            Self::Values(n) => {
                Answer::Values(index.values(ValueQuery::new(space(n), "", ALL)).await?)
            }
        })
    }
}

pub(super) async fn answers(index: &dyn IndexStore) -> Vec<Answer> {
    let mut answers = Vec::new();
    for question in questions() {
        answers.push(question.ask(index).await.unwrap());
    }
    answers
}
