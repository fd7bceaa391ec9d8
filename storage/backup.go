package storage

import (
	"archive/tar"
	"io"
	"os"
)

// Backup writes the store as it is at one moment, as a tar file, while it stays in
// use. Media that no longer reads is an error, unless a repair has marked it lost.
func (s *Store) Backup(w io.Writer, withKey bool, progress Progress) error {
	b := backupWriter{store: s, archive: tar.NewWriter(w)}
	err := s.withSnapshot(func(t *txn, catalogPath string) {
		// The key comes from its file, because the one in memory also has keys that were rotated out.
		if withKey {
			t.Fail(b.addFile(keyName, s.opts.KeyFile))
		}
		t.Fail(b.addFile(catalogName, catalogPath))
		t.eachMedia(progress, func(m mediaRecord) error {
			if m.Lost {
				return nil
			}
			return t.eachBlob(m, b.addBlob)
		})
	})
	if err != nil {
		return err
	}
	return b.archive.Close()
}

type backupWriter struct {
	store   *Store
	archive *tar.Writer
}

func (b backupWriter) writeHeader(name string, size int64) error {
	return b.archive.WriteHeader(&tar.Header{Name: name, Size: size, Mode: 0o600, ModTime: b.store.now()})
}

func (b backupWriter) addFile(name, path string) error {
	file, err := os.Open(path)
	if err != nil {
		return err
	}
	defer file.Close()
	info, err := file.Stat()
	if err != nil {
		return err
	}

	if err := b.writeHeader(name, info.Size()); err != nil {
		return err
	}
	_, err = io.Copy(b.archive, io.LimitReader(file, info.Size()))
	return err
}

func (b backupWriter) addBlob(id, sum string) error {
	info, err := b.store.blobs.Stat(blobName(id))
	if err != nil {
		return err
	}
	if err := b.writeHeader(blobName(id), info.Size); err != nil {
		return err
	}
	return copyBlob(b.archive, b.store.blobs, id, sum)
}
