//! Some paths as they were at one time.

use std::collections::{BTreeMap, BTreeSet};
use std::ffi::OsString;
use std::fs::{self, File, Metadata, Permissions};
use std::io;
use std::os::fd::AsRawFd;
use std::os::unix::fs::{FileTypeExt, MetadataExt, PermissionsExt, lchown, symlink};
use std::path::{Path, PathBuf};

use rustix::fs::{AtFlags, CWD, FileType, Mode, Timespec, Timestamps};
use walkdir::WalkDir;

use crate::Error;

/// Why a run cannot be undone, as a clause.
#[derive(Clone)]
pub(super) struct Obstacle(pub(super) String);

pub(super) struct Snapshot {
    /// A file's copy has its whole path within this folder, so a user can find it.
    folder: PathBuf,
    /// `None` where there was nothing. A folder comes before what is in it.
    entries: BTreeMap<PathBuf, Option<Entry>>,
}

struct Entry {
    status: Metadata,
    attributes: Vec<(OsString, Vec<u8>)>,
    /// A file's copy or a link's target, or why there is none.
    content: io::Result<PathBuf>,
}

impl Entry {
    fn is_unchanged(&self, now: &Metadata) -> bool {
        let stamp = |it: &Metadata| {
            (
                it.ino(),
                it.len(),
                it.modified().ok(),
                it.ctime(),
                it.ctime_nsec(),
            )
        };
        // What is in a folder has entries of its own.
        (self.status.mode(), self.status.uid(), self.status.gid())
            == (now.mode(), now.uid(), now.gid())
            && (now.is_dir() || stamp(&self.status) == stamp(now))
    }
}

fn has_changed(path: &Path, entry: Option<&Entry>) -> bool {
    match (entry, path.symlink_metadata()) {
        (Some(entry), Ok(now)) => !entry.is_unchanged(&now),
        (entry, now) => entry.is_some() || now.is_ok(),
    }
}

impl Snapshot {
    pub(super) fn new(folder: PathBuf) -> Self {
        Self {
            folder,
            entries: BTreeMap::new(),
        }
    }

    pub(super) fn is_empty(&self) -> bool {
        self.entries.is_empty()
    }

    pub(super) fn has(&self, path: &Path) -> bool {
        self.entries.contains_key(path)
    }

    /// It does nothing if the path is saved already.
    pub(super) fn save(&mut self, path: PathBuf, appends: bool) {
        if self.has(&path) {
            return;
        }
        let attribute = |name: OsString| Some((name.clone(), xattr::get(&path, name).ok()??));
        let entry: Option<Entry> = path.symlink_metadata().ok().map(|status| Entry {
            attributes: (xattr::list(&path)
                .into_iter()
                .flatten()
                .filter_map(attribute))
            .collect(),
            content: match status.file_type() {
                kind if kind.is_file() => self.copy(&path, &status, appends),
                kind if kind.is_symlink() => path.read_link(),
                kind if kind.is_block_device() => Err(io::Error::other("it is a device")),
                _ => Ok(PathBuf::new()),
            },
            status,
        });
        self.entries.insert(path, entry);
    }

    /// Saves two paths, and each name that is under either under both.
    pub(super) fn save_trees(&mut self, roots: &[PathBuf; 2]) {
        roots.iter().for_each(|it| self.save(it.clone(), false));
        for root in roots {
            let tree = WalkDir::new(root).follow_root_links(false).min_depth(1);
            for found in tree.into_iter().flatten() {
                let name: &Path = found.path().strip_prefix(root).unwrap_or(found.path());
                roots.iter().for_each(|it| self.save(it.join(name), false));
            }
        }
    }

    /// It refuses a file that others may be writing to, since a copy that is put back would lose that.
    fn copy(&self, path: &Path, status: &Metadata, appends: bool) -> io::Result<PathBuf> {
        let copy: PathBuf = self.folder.join(path.strip_prefix("/").unwrap_or(path));
        fs::create_dir_all(copy.parent().unwrap_or(&copy))?;
        let disk: rustix::fs::StatVfs = rustix::fs::statvfs(&self.folder)?;
        let mut original: File = File::open(path)?;
        Err(io::Error::other(if appends {
            "the program appends to it, as other processes may"
        } else if is_open_for_writing(&original) {
            "another process is writing to it"
        } else if status.nlink() > 1 {
            "it has other hard links"
        } else if status.len() > disk.f_bavail * disk.f_frsize / 2 {
            "there is no room for a copy"
        } else {
            io::copy(&mut original, &mut File::create(&copy)?)?;
            return Ok(copy);
        }))
    }

    /// With their folders, where those are saved: the program may have made one writable for a while.
    pub(super) fn changed(&self) -> impl Iterator<Item = &Path> {
        let changed =
            (self.entries.iter()).filter(|(path, entry)| has_changed(path, entry.as_ref()));
        let paths = changed.flat_map(|(path, _)| path.ancestors().take(2));
        BTreeSet::from_iter(paths.filter(|it| self.has(it))).into_iter()
    }

    fn first_unsaved<'a>(&self, mut paths: impl Iterator<Item = &'a Path>) -> Option<Obstacle> {
        paths.find_map(|path| {
            let cause: &io::Error = self.entries[path].as_ref()?.content.as_ref().err()?;
            Some(Obstacle(format!(
                "it has changed {}, which cannot be put back: {cause}",
                path.display()
            )))
        })
    }

    /// What [`restore`](Self::restore) would fail at now.
    pub(super) fn obstacle(&self) -> Option<Obstacle> {
        self.first_unsaved(self.changed())
    }

    /// What it could fail at later.
    pub(super) fn unsaved(&self) -> Option<Obstacle> {
        self.first_unsaved(self.entries.keys().map(PathBuf::as_path))
    }

    /// Puts back all that it can, and then is empty. After a failure it keeps everything.
    pub(super) fn restore(&mut self) -> Result<(), Error> {
        let obstacle: Option<Obstacle> = self.obstacle();
        let changed: Vec<(&Path, Option<&Entry>)> = (self.changed())
            .map(|path| (path, self.entries[path].as_ref()))
            .filter(|(_, entry)| entry.is_none_or(|it| it.content.is_ok()))
            .collect();
        let present = || {
            changed
                .iter()
                .filter_map(|&(path, entry)| Some((path, entry?)))
        };
        let mut failures: Vec<(&Path, io::Error)> = Vec::new();
        changed.iter().for_each(|it| make_writable(it.0));
        for &(path, entry) in changed.iter().rev() {
            failures.extend(
                remove_unless_reusable(path, entry)
                    .err()
                    .map(|it| (path, it)),
            );
        }
        for (path, entry) in present() {
            failures.extend(create(path, entry).err().map(|it| (path, it)));
        }
        present()
            .rev()
            .for_each(|(path, entry)| set_status(path, entry));
        if let Some((path, cause)) = failures.first() {
            return Err(Error::NotRestored(format!(
                "cannot put {} back: {cause}. There are copies of the files under {}",
                path.display(),
                self.folder.display()
            )));
        }
        obstacle.map_or(Ok(()), |Obstacle(cause)| Err(Error::NoRerun(cause)))?;
        if !std::mem::take(&mut self.entries).is_empty() {
            _ = fs::remove_dir_all(&self.folder);
        }
        Ok(())
    }
}

/// The kernel grants no lease on such a file.
fn is_open_for_writing(file: &File) -> bool {
    const F_SETSIG: libc::c_int = 10;
    let descriptor: libc::c_int = file.as_raw_fd();
    // SAFETY: the calls take no pointers. A lease that is broken sends a signal, and this one does nothing.
    unsafe {
        libc::fcntl(descriptor, F_SETSIG, libc::SIGURG);
        let is_refused: bool = libc::fcntl(descriptor, libc::F_SETLEASE, libc::F_RDLCK) == -1
            && io::Error::last_os_error().kind() == io::ErrorKind::WouldBlock;
        libc::fcntl(descriptor, libc::F_SETLEASE, libc::F_UNLCK);
        is_refused
    }
}

fn make_writable(path: &Path) {
    if let Some(status) = path.symlink_metadata().ok().filter(|it| !it.is_symlink()) {
        _ = fs::set_permissions(path, Permissions::from_mode(status.mode() | 0o700));
    }
}

/// A file is written over in its place, since its folder may not be the user's to change.
fn remove_unless_reusable(path: &Path, entry: Option<&Entry>) -> io::Result<()> {
    let Ok(now) = path.symlink_metadata() else {
        return Ok(());
    };
    match entry.map(|it| &it.status) {
        Some(old) if old.is_dir() && now.is_dir() => Ok(()),
        Some(old) if old.is_file() && now.is_file() && now.nlink() == 1 => Ok(()),
        _ if now.is_dir() => fs::remove_dir(path),
        _ => fs::remove_file(path),
    }
}

fn create(path: &Path, entry: &Entry) -> io::Result<()> {
    let content: &Path = entry.content.as_deref().map_err(io::Error::kind)?;
    match FileType::from_raw_mode(entry.status.mode()) {
        FileType::Directory => fs::create_dir_all(path),
        FileType::Symlink => symlink(content, path),
        FileType::RegularFile => {
            let mut copy: File = File::open(content)?;
            let mut file: File = File::create(path)?;
            // Before the content, which may be secret.
            _ = file.set_permissions(Permissions::from_mode(entry.status.mode() | 0o600));
            io::copy(&mut copy, &mut file).map(drop)
        }
        kind => Ok(rustix::fs::mknodat(
            CWD,
            path,
            kind,
            Mode::empty(),
            entry.status.rdev(),
        )?),
    }
}

/// What the user may not set, the program cannot have changed either.
fn set_status(
    path: &Path,
    Entry {
        status, attributes, ..
    }: &Entry,
) {
    for name in xattr::list(path).into_iter().flatten() {
        _ = xattr::remove(path, name);
    }
    for (name, value) in attributes {
        _ = xattr::set(path, name, value);
    }
    _ = lchown(path, Some(status.uid()), Some(status.gid()));
    if !status.is_symlink() {
        _ = fs::set_permissions(path, status.permissions());
    }
    let time = |tv_sec: i64, tv_nsec: i64| Timespec { tv_sec, tv_nsec };
    let times: Timestamps = Timestamps {
        last_access: time(status.atime(), status.atime_nsec()),
        last_modification: time(status.mtime(), status.mtime_nsec()),
    };
    _ = rustix::fs::utimensat(CWD, path, &times, AtFlags::SYMLINK_NOFOLLOW);
}

#[test]
fn a_folder_that_looks_the_same_is_put_back_with_its_files() {
    let [root, copies] = [(); 2].map(|()| tempfile::tempdir().unwrap());
    let paths = [root.path().to_owned(), root.path().join("new")];
    let mut snapshot = Snapshot::new(copies.path().to_owned());
    paths.iter().for_each(|it| snapshot.save(it.clone(), false));
    assert_eq!(snapshot.changed().count(), 0);
    fs::write(&paths[1], "").unwrap();
    assert!(snapshot.changed().eq(&paths));
}
