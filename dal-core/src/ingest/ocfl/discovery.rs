//! Finding the objects below a path. Any layout will do, since every folder is looked into.

use std::path::{Path, PathBuf};

use super::inventory::SPECIFICATIONS;
use super::object::start_of;
use super::{INVENTORY, OBJECT_DECLARATION, ROOT_DECLARATION};
use crate::ingest::disk::at;
use crate::{Error, Result};

/// Each object's folder, and each place that is wrong, in order of path.
pub(super) struct Discovery {
    top: PathBuf,
    /// The next comes last.
    waiting: Vec<PathBuf>,
}

struct Entries {
    folders: Vec<PathBuf>,
    /// The names of all else.
    others: Vec<String>,
}

impl Entries {
    fn of(folder: &Path) -> Result<Self> {
        let (mut folders, mut others) = (Vec::new(), Vec::new());
        for entry in std::fs::read_dir(folder).map_err(at(folder))? {
            let entry = entry.map_err(at(folder))?;
            match entry.file_type().map_err(at(folder))?.is_dir() {
                true => folders.push(entry.path()),
                false => others.push(entry.file_name().to_string_lossy().into()),
            }
        }
        folders.sort_by(|one, other| other.cmp(one));
        others.sort();
        Ok(Self { folders, others })
    }

    fn declares(&self, start: &str) -> Option<&String> {
        self.others.iter().find(|name| name.starts_with(start))
    }

    /// One that has lost its declaration is an object too, so that it is refused as one.
    fn is_object(&self) -> bool {
        self.declares(OBJECT_DECLARATION).is_some()
            || self.others.iter().any(|name| name == INVENTORY)
    }
}

pub(super) type Found = (PathBuf, Result<()>);

impl Discovery {
    /// Also gives what is wrong at the top of a storage root.
    pub(super) fn start(path: &Path) -> Result<(Self, Vec<Found>)> {
        let top = path.canonicalize().map_err(at(path))?;
        if !top.is_dir() {
            let path = path.display();
            return Err(Error::invalid(format!(
                "{path} is no folder: give an OCFL object's, or a storage root"
            )));
        }
        let mut entries = Entries::of(&top)?;
        let Some(declaration) = entries.declares(ROOT_DECLARATION).cloned() else {
            let holds_objects = |folder: &PathBuf| {
                Entries::of(folder).is_ok_and(|own| own.declares("0=").is_some())
            };
            let is_object = entries.is_object() || entries.folders.is_empty();
            if !is_object && !entries.folders.iter().any(holds_objects) {
                return Err(Error::invalid(format!(
                    "{} is no OCFL object (E003, E063) and no storage root (E069): it has no \
                     {OBJECT_DECLARATION}1.x, no {INVENTORY} and no {ROOT_DECLARATION}x",
                    path.display()
                )));
            }
            // A plain folder of objects is taken as a root would be.
            let waiting = if is_object { Vec::new() } else { entries.folders };
            let found = is_object.then(|| (top.clone(), Ok(())));
            return Ok((Self { top, waiting }, found.into_iter().collect()));
        };
        let mut faults = Vec::new();
        if SPECIFICATIONS.iter().all(|known| declaration != format!("0=ocfl_{known}")) {
            return Err(Error::invalid(format!(
                "E079: {declaration:?} declares no root of OCFL 1.0 or 1.1"
            )));
        }
        if start_of(&top.join(&declaration), 100)? != format!("{}\n", &declaration[2..]).as_bytes()
        {
            faults.push((
                top.join(&declaration),
                "E080: it does not hold its own name and a line end",
            ));
        }
        let links =
            entries.others.iter().map(|name| top.join(name)).filter(|path| path.is_symlink());
        faults.extend(links.map(|path| (path, "E090: it is a link, which is not followed")));
        entries.folders.retain(|folder| *folder != top.join("extensions"));
        let faults = faults.into_iter().map(|(path, says)| (path, Err(Error::invalid(says))));
        Ok((Self { top: top.clone(), waiting: entries.folders }, faults.collect()))
    }

    /// A path as its user knows it, who gave `top`.
    pub(super) fn shown(&self, given: &Path) -> impl Fn(&Path) -> String + use<> {
        let (top, given) = (self.top.clone(), given.to_owned());
        move |path| {
            let within = path.strip_prefix(&top).unwrap_or(path);
            given.components().chain(within.components()).collect::<PathBuf>().display().to_string()
        }
    }
}

impl Iterator for Discovery {
    type Item = Found;

    fn next(&mut self) -> Option<Found> {
        loop {
            let folder = self.waiting.pop()?;
            let entries = match Entries::of(&folder) {
                Ok(entries) if entries.is_object() => return Some((folder, Ok(()))),
                Ok(entries) => entries,
                Err(error) => return Some((folder, Err(error))),
            };
            // One that has lost its inventory too is one fault, and not one for each version.
            if entries.folders.iter().any(|own| own.ends_with("v1") && own.join("content").is_dir())
            {
                return Some((folder, Ok(())));
            }
            self.waiting.extend(entries.folders);
            if let Some(name) = entries.others.first() {
                let says = format!("E072: {name:?} is part of no object, and is not imported");
                return Some((folder, Err(Error::invalid(says))));
            }
        }
    }
}
