//! The host's file behind the block device, and the requests that reach it.

use std::fs::{File, TryLockError};
use std::io::{self, ErrorKind, Seek};
use std::os::unix::fs::{FileExt, FileTypeExt};
use std::path::Path;

use machine::error::Error;
use machine::memory::Ram;

use super::queue::{Buffers, Chain};

const SECTOR: u64 = 512;
const HEADER_BYTES: usize = 16;
/// Buffers may overlap, so RAM does not bound a request. Linux asks for a few MiB at most.
const MAX_TRANSFER: u64 = 256 << 20;
/// The disk's serial number, padded to the length that the driver reads.
const ID: [u8; 20] = *b"memento\0\0\0\0\0\0\0\0\0\0\0\0\0";

const READ: u32 = 0;
const WRITE: u32 = 1;
const FLUSH: u32 = 4;
const GET_ID: u32 = 8;

const OK: u8 = 0;
const IO_ERROR: u8 = 1;
const UNSUPPORTED: u8 = 2;

pub struct Disk {
    file: File,
    name: String,
    pub sectors: u64,
    pub is_read_only: bool,
    has_failed: bool,
}

impl Disk {
    /// A file with no write permission is a read-only disk.
    pub fn open(path: &Path) -> Result<Self, Error> {
        let name = format!("the disk {}", path.display());
        let failed = |error| Error::host(format!("open {name}"), error);
        let refuse = |reason: &str| Err(Error::program(&name, reason));
        let metadata = path.metadata().map_err(failed)?;
        if !metadata.is_file() && !metadata.file_type().is_block_device() {
            return refuse("is not a regular file");
        }
        let open = |write: bool| File::options().read(true).write(write).open(path);
        let mut is_read_only = metadata.permissions().readonly();
        let mut opened = open(!is_read_only);
        if let Err(ErrorKind::PermissionDenied | ErrorKind::ReadOnlyFilesystem) =
            opened.as_ref().map_err(io::Error::kind)
        {
            (opened, is_read_only) = (open(false), true);
        }
        let mut file = opened.map_err(failed)?;
        let locked = if is_read_only { file.try_lock_shared() } else { file.try_lock() };
        let (size, mut magic) = (file.seek(io::SeekFrom::End(0)).map_err(failed)?, [0; 4]);
        if matches!(locked, Err(TryLockError::WouldBlock)) {
            return refuse("is in use by another machine");
        } else if size == 0 || !size.is_multiple_of(SECTOR) {
            return refuse(&format!(
                "has {size} bytes, and so is no raw image of {SECTOR}-byte sectors"
            ));
        } else if file.read_exact_at(&mut magic, 0).is_ok() && magic == *b"QFI\xfb" {
            return refuse("is a qcow image: convert it with `qemu-img convert -O raw`");
        }
        Ok(Self { file, name, sectors: size / SECTOR, is_read_only, has_failed: false })
    }

    /// Gives the number of bytes that it wrote to RAM, or none if the chain is no request.
    pub fn serve(&mut self, ram: &mut Ram, chain: &Chain, writes_through: bool) -> Option<u32> {
        let (header, input) = chain.readable.split(HEADER_BYTES);
        let (output, status) = chain.writable.split(chain.writable.bytes().checked_sub(1)?);
        let pieces = header.0.iter().flat_map(|&(start, length)| ram.bytes(start, length));
        let header = Vec::from_iter(pieces.flatten().copied());
        let kind = u32::from_le_bytes(*header.first_chunk()?);
        let sector = u64::from_le_bytes(*header.get(8..)?.first_chunk()?);
        let outcome = match kind {
            READ => self.transfer(ram, &output, sector, File::read_exact_at),
            WRITE if self.is_read_only => Ok(IO_ERROR),
            WRITE => {
                self.transfer(ram, &input, sector, |file, bytes, at| file.write_all_at(bytes, at))
            }
            FLUSH => Ok(OK),
            GET_ID => Ok(output.fill(ram, &ID).map_or(IO_ERROR, |()| OK)),
            _ => Ok(UNSUPPORTED),
        };
        let flushes = kind == FLUSH || (kind == WRITE && writes_through);
        let outcome = outcome
            .and_then(|code| if flushes { self.file.sync_data().map(|()| code) } else { Ok(code) });
        let code = outcome.unwrap_or_else(|error| {
            if !std::mem::replace(&mut self.has_failed, true) {
                machine::warn!("{} has failed, and the guest is told so: {error}", self.name);
            }
            IO_ERROR
        });
        status.fill(ram, &[code])?;
        let written = match (kind, code) {
            (READ, OK) => output.bytes(),
            (GET_ID, OK) => ID.len(),
            _ => 0,
        };
        Some(written as u32 + 1)
    }

    fn transfer(
        &self,
        ram: &mut Ram,
        buffers: &Buffers,
        sector: u64,
        copy: fn(&File, &mut [u8], u64) -> io::Result<()>,
    ) -> io::Result<u8> {
        let bytes = buffers.bytes() as u64;
        let fits = sector.checked_add(bytes / SECTOR).is_some_and(|end| end <= self.sectors);
        if !fits || !bytes.is_multiple_of(SECTOR) || bytes > MAX_TRANSFER {
            return Ok(IO_ERROR);
        }
        let mut offset = sector * SECTOR;
        for &(start, length) in &buffers.0 {
            copy(&self.file, ram.bytes_mut(start, length).expect("a chain lies in RAM"), offset)?;
            offset += length as u64;
        }
        Ok(OK)
    }
}
