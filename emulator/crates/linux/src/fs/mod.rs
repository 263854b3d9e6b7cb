//! Files: open files, descriptor tables, and the way from a guest's path to the host's file.

pub mod dates;
mod file;
pub mod flags;
mod host;
pub mod ioctl;
pub mod lock;
mod notice;
mod path;
mod proc;
mod random;
mod roots;
pub mod socket;
mod stat;
mod table;
mod transit;

pub use file::{File, OpenFile};
pub use host::{HostFile, Reach, Side, host_umask, sealed};
pub use notice::{Bell, ProcessFile, SignalFile, TimerFile};
pub use overlay::{host_link, open_directory};
pub use path::{Entry, Follow, PATH_MAX, Resolver, Target, path_of};
pub use proc::{Listing, ProcFile, ProcView};
pub use random::RandomDevice;
pub use roots::{CROSS_SYSROOT, Roots};
pub use stat::{Inode, Stat};
pub use table::{FdTable, close_inherited_descriptors, inherited_descriptors};
pub use transit::Transit;
