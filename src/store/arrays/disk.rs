//! Reading and writing at an offset, and syncing a folder, on each system.

#[cfg(unix)]
mod platform {
    use std::fs::File;
    use std::io;
    use std::os::unix::fs::FileExt;
    use std::path::Path;

    pub fn read_at(file: &File, offset: usize, bytes: &mut [u8]) -> io::Result<()> {
        file.read_exact_at(bytes, offset as u64)
    }

    pub fn write_at(file: &File, offset: usize, bytes: &[u8]) -> io::Result<()> {
        file.write_all_at(bytes, offset as u64)
    }

    pub fn sync_folder(folder: &Path) -> io::Result<()> {
        File::open(folder)?.sync_all()
    }
}

#[cfg(windows)]
mod platform {
    use std::fs::File;
    use std::io::{self, ErrorKind};
    use std::os::windows::fs::FileExt;
    use std::path::Path;

    pub fn read_at(file: &File, offset: usize, bytes: &mut [u8]) -> io::Result<()> {
        transfer(bytes.len(), |done| file.seek_read(&mut bytes[done..], (offset + done) as u64))
    }

    pub fn write_at(file: &File, offset: usize, bytes: &[u8]) -> io::Result<()> {
        transfer(bytes.len(), |done| file.seek_write(&bytes[done..], (offset + done) as u64))
    }

    fn transfer(bytes: usize, mut step: impl FnMut(usize) -> io::Result<usize>) -> io::Result<()> {
        let mut done = 0;
        while done < bytes {
            done += Some(step(done)?).filter(|&moved| moved > 0).ok_or(ErrorKind::UnexpectedEof)?;
        }
        Ok(())
    }

    /// NTFS journals names by itself, and a folder cannot be opened as a file.
    pub fn sync_folder(_: &Path) -> io::Result<()> {
        Ok(())
    }
}

pub use platform::{read_at, sync_folder, write_at};
