//! Works out which files another process's system call may change.

use std::ffi::{OsStr, c_int, c_long};
use std::fs::{self, File, Metadata};
use std::io;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{FileExt, FileTypeExt, MetadataExt};
use std::path::{Path, PathBuf};

use libc::*;

use super::snapshot::Obstacle;

/// `AUDIT_ARCH_X86_64`.
pub(super) const X86_64: u32 = 0xC000_003E;
/// As many as the kernel follows.
const MOST_LINKS: usize = 40;

pub(super) enum Request {
    Change {
        path: PathBuf,
        appends: bool,
    },
    /// All that is under one path may come to be under the other.
    Move([PathBuf; 2]),
    /// What is read from it is gone.
    Pipe(PathBuf),
    Irreversible(Obstacle),
}

/// How a call names a file, by the numbers of its arguments.
#[derive(Clone, Copy)]
pub(super) enum Name {
    Path(usize),
    /// A folder's descriptor, and then a path.
    At(usize),
    Descriptor,
    SocketAddress,
}

#[derive(Clone, Copy)]
pub(super) enum Effect {
    /// With the argument that has its flags.
    Opens(Name, usize),
    /// `openat2`, whose flags are in memory.
    OpensHow,
    /// It makes or removes a name.
    Names(Name),
    /// It changes a file, which may be what a link leads to.
    Changes(Name),
    Links(Name, Name),
    Renames(Name, Name),
    /// It lets the process change files by no system call.
    Hides(&'static str),
}

pub(super) const CALLS: &[(c_long, Effect)] = {
    use Effect::*;
    use Name::*;
    &[
        (SYS_open, Opens(Path(0), 1)),
        (SYS_openat, Opens(At(0), 2)),
        (SYS_openat2, OpensHow),
        (SYS_creat, Changes(Path(0))),
        (SYS_truncate, Changes(Path(0))),
        (SYS_mkdir, Names(Path(0))),
        (SYS_mkdirat, Names(At(0))),
        (SYS_mknod, Names(Path(0))),
        (SYS_mknodat, Names(At(0))),
        (SYS_rmdir, Names(Path(0))),
        (SYS_unlink, Names(Path(0))),
        (SYS_unlinkat, Names(At(0))),
        (SYS_symlink, Names(Path(1))),
        (SYS_symlinkat, Names(At(1))),
        (SYS_bind, Names(SocketAddress)),
        (SYS_link, Links(Path(0), Path(1))),
        (SYS_linkat, Links(At(0), At(2))),
        (SYS_rename, Renames(Path(0), Path(1))),
        (SYS_renameat, Renames(At(0), At(2))),
        (SYS_renameat2, Renames(At(0), At(2))),
        (SYS_chmod, Changes(Path(0))),
        (SYS_fchmod, Changes(Descriptor)),
        (SYS_fchmodat, Changes(At(0))),
        (SYS_fchmodat2, Changes(At(0))),
        (SYS_chown, Changes(Path(0))),
        (SYS_lchown, Names(Path(0))),
        (SYS_fchown, Changes(Descriptor)),
        (SYS_fchownat, Changes(At(0))),
        (SYS_utime, Changes(Path(0))),
        (SYS_utimes, Changes(Path(0))),
        (SYS_futimesat, Changes(At(0))),
        (SYS_utimensat, Changes(At(0))),
        (SYS_setxattr, Changes(Path(0))),
        (SYS_lsetxattr, Names(Path(0))),
        (SYS_fsetxattr, Changes(Descriptor)),
        (SYS_removexattr, Changes(Path(0))),
        (SYS_lremovexattr, Names(Path(0))),
        (SYS_fremovexattr, Changes(Descriptor)),
        (SYS_io_uring_setup, Hides("uses io_uring")),
        (SYS_chroot, Hides("changes its root folder")),
        (SYS_mount, Hides("mounts a file system")),
    ]
};

/// `thread` is making the call.
pub(super) fn of(thread: u32, call: &seccomp_data) -> Vec<Request> {
    let caller: Caller = Caller {
        folder: format!("/proc/{thread}").into(),
        arguments: call.args,
    };
    let known = CALLS.iter().find(|it| it.0 == c_long::from(call.nr));
    let effect: Effect = (known.filter(|_| call.arch == X86_64))
        .map_or(Effect::Hides("runs a 32-bit program"), |it| it.1);
    caller.requests(effect).unwrap_or_else(|error| {
        // After any other error the call fails too, or its thread is gone.
        let is_hidden: bool = error.kind() == io::ErrorKind::PermissionDenied
            && File::open(caller.folder.join("mem")).is_err();
        Vec::from_iter(is_hidden.then(|| hidden("bars others from its memory")))
    })
}

fn hidden(how: &str) -> Request {
    Request::Irreversible(Obstacle(format!(
        "it {how}, so the files that it changes cannot be seen"
    )))
}

struct Caller {
    /// Its own in /proc.
    folder: PathBuf,
    arguments: [u64; 6],
}

impl Caller {
    fn requests(&self, effect: Effect) -> io::Result<Vec<Request>> {
        Ok(match effect {
            Effect::Opens(name, flags) => open(&self.path(name)?, self.arguments[flags] as c_int)?,
            Effect::OpensHow => {
                let how: Vec<u8> = self.read(self.arguments[2], size_of::<c_int>())?;
                let flags: c_int = c_int::from_ne_bytes(how.try_into().unwrap_or_default());
                open(&self.path(Name::At(0))?, flags)?
            }
            Effect::Names(name) => changes([locate(&self.path(name)?)?], false),
            Effect::Changes(name) => changes(follow(&self.path(name)?)?, false),
            Effect::Links(old, new) => {
                // A temporary file may have no name yet.
                let old: Vec<PathBuf> = follow(&self.path(old)?).unwrap_or_default();
                changes(old.into_iter().chain([locate(&self.path(new)?)?]), false)
            }
            Effect::Renames(old, new) => vec![Request::Move([
                locate(&self.path(old)?)?,
                locate(&self.path(new)?)?,
            ])],
            Effect::Hides(how) => vec![hidden(how)],
        })
    }

    /// It returns fewer bytes where the memory ends.
    fn read(&self, address: u64, most: usize) -> io::Result<Vec<u8>> {
        let mut bytes: Vec<u8> = vec![0; most];
        let count: usize = File::open(self.folder.join("mem"))?.read_at(&mut bytes, address)?;
        bytes.truncate(count);
        Ok(bytes)
    }

    /// A path by which this process finds the same file.
    fn path(&self, name: Name) -> io::Result<PathBuf> {
        let descriptor = |index: usize| match self.arguments[index] as c_int {
            AT_FDCWD => self.folder.join("cwd"),
            number => self.folder.join(format!("fd/{number}")),
        };
        let text = |index: usize| match self.arguments[index] {
            0 => Ok(Vec::new()),
            address => self.read(address, PATH_MAX as usize),
        };
        let (start, bytes): (PathBuf, Vec<u8>) = match name {
            Name::Path(index) => (self.folder.join("cwd"), text(index)?),
            Name::At(index) => (descriptor(index), text(index + 1)?),
            Name::Descriptor => (descriptor(0), Vec::new()),
            Name::SocketAddress => {
                let size: usize = size_of::<sockaddr_un>().min(self.arguments[2] as u32 as usize);
                let address: Vec<u8> = self.read(self.arguments[1], size)?;
                let path: &[u8] = (address.strip_prefix(&(AF_UNIX as sa_family_t).to_ne_bytes()))
                    .filter(|path| path.first().is_some_and(|&byte| byte != 0))
                    .ok_or(io::ErrorKind::NotFound)?;
                (self.folder.join("cwd"), path.to_vec())
            }
        };
        let bytes: &[u8] = bytes.split(|&byte| byte == 0).next().unwrap_or_default();
        let path: &Path = Path::new(OsStr::from_bytes(bytes));
        let own = ["/proc/self", "/proc/thread-self"].map(|it| path.strip_prefix(it).ok());
        Ok(match own.into_iter().flatten().next() {
            Some(inside) => self.folder.join(inside),
            None if bytes.is_empty() => start,
            None if let Ok(number) = path.strip_prefix("/dev/fd") => {
                self.folder.join("fd").join(number)
            }
            None => start.join(path),
        })
    }
}

/// The one name of the path's last part, which need not exist and may be a link.
fn locate(path: &Path) -> io::Result<PathBuf> {
    match (path.parent(), path.file_name()) {
        (Some(parent), Some(name)) => Ok(parent.canonicalize()?.join(name)),
        _ => path.canonicalize(),
    }
}

/// That name, and those that it leads to.
fn follow(path: &Path) -> io::Result<Vec<PathBuf>> {
    let next = |link: &PathBuf| locate(&link.parent()?.join(link.read_link().ok()?)).ok();
    let chain = std::iter::successors(Some(locate(path)?), next);
    Ok(chain.take(MOST_LINKS).collect())
}

fn changes(paths: impl IntoIterator<Item = PathBuf>, appends: bool) -> Vec<Request> {
    let is_stored = |path: &PathBuf| !path.starts_with("/proc") && !path.starts_with("/sys");
    let change = |path: PathBuf| Request::Change { path, appends };
    paths.into_iter().filter(is_stored).map(change).collect()
}

fn open(path: &Path, flags: c_int) -> io::Result<Vec<Request>> {
    let writes: bool = flags & (O_ACCMODE | O_CREAT | O_TRUNC) != O_RDONLY;
    let appends: bool = flags & (O_APPEND | O_TRUNC) == O_APPEND;
    Ok(match path.metadata() {
        Ok(status) if status.file_type().is_char_device() || status.is_dir() => Vec::new(),
        Ok(status) if status.file_type().is_fifo() => match inherited_as(&status) {
            Some(..=STDERR_FILENO) => Vec::new(),
            Some(number) => vec![Request::Pipe(format!("/dev/fd/{number}").into())],
            // One with no name is the program's own.
            None => Vec::from_iter(path.canonicalize().map(Request::Pipe)),
        },
        Ok(status)
            if writes && matches!(inherited_as(&status), Some(STDOUT_FILENO | STDERR_FILENO)) =>
        {
            Vec::new()
        }
        _ if writes => changes(follow(path)?, appends),
        _ => Vec::new(),
    })
}

/// The first descriptor of the file that this process was given.
fn inherited_as(file: &Metadata) -> Option<c_int> {
    let is_it = |other: Metadata| (other.dev(), other.ino()) == (file.dev(), file.ino());
    let all = fs::read_dir("/proc/self/fd").ok()?.flatten();
    (all.filter(|it| it.path().metadata().is_ok_and(is_it)))
        .filter_map(|it| it.file_name().to_str()?.parse().ok())
        // SAFETY: the call takes no pointers.
        .filter(|&number| unsafe { fcntl(number, F_GETFD) } == 0)
        .min()
}
