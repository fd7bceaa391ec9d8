package storage

import (
	"archive/tar"
	"errors"
	"fmt"
	"io"
	"os"
	"path"
	"path/filepath"
	"regexp"
	"time"

	"cmmail/internal/store/blob"
	"cmmail/internal/store/catalog"
	"cmmail/internal/store/disk"
)

// keyName is the server key's name in a backup.
const keyName = "server.key"

// Backup writes the store as it is at one moment, as a tar file, while it stays in
// use. Media that no longer reads is an error, unless a repair has marked it lost.
func (s *Store) Backup(w io.Writer, withKey bool, progress Progress) error {
	archive := tar.NewWriter(w)
	begin := func(name string, size int64) error {
		return archive.WriteHeader(&tar.Header{Name: name, Size: size, Mode: 0o600, ModTime: s.now()})
	}
	addFile := func(name, path string) error {
		file, err := blob.Folder(filepath.Dir(path)).Open(filepath.Base(path))
		if err != nil {
			return err
		}
		defer file.Close()
		if err = begin(name, file.Size()); err == nil {
			_, err = io.Copy(archive, io.NewSectionReader(file, 0, file.Size()))
		}
		return err
	}
	err := s.snapshot(func(t *txn, catalogPath string) {
		// From the file, since the key in memory also decrypts for those that were rotated out.
		if withKey {
			t.Fail(addFile(keyName, s.opts.KeyFile))
		}
		t.Fail(addFile(catalogName, catalogPath))
		t.eachMedia(progress, func(m mediaRecord) error {
			if m.Lost {
				return nil
			}
			return t.eachBlob(m, func(id, sum string) error {
				info, err := s.blobs.Stat(blobName(id))
				if err == nil {
					err = begin(blobName(id), info.Size)
				}
				if err != nil {
					return err
				}
				return copyBlob(archive, s.blobs, id, sum)
			})
		})
	})
	if err != nil {
		return err
	}
	return archive.Close()
}

var backupMember = regexp.MustCompile(`^(server\.key|catalog\.db|(media|renditions)/[a-z0-9]{2}/[a-z0-9][a-z0-9.]*\.age)$`)

// Restore unpacks a backup into an empty folder, and from there into the database or the bucket
// that the options name. It checks the key and every hash first, and leaves nothing behind if any is wrong.
func Restore(r io.Reader, opts Options, progress Progress) error {
	opts.KeyFile = opts.keyFile()
	if _, err := os.Stat(filepath.Join(opts.Dir, catalogName)); err == nil || holdsData(opts.Dir) {
		return fmt.Errorf("%s has a store in it, and a restore replaces nothing: stop the server and move the folder away", opts.Dir)
	}
	staging := filepath.Join(opts.Dir, "restoring")
	if err := errors.Join(os.RemoveAll(staging), disk.MakeDir(filepath.Join(staging, mediaFolder)), disk.MakeDir(filepath.Join(staging, partFolder))); err != nil {
		return err
	}
	defer os.RemoveAll(staging)
	if err := unpack(r, staging); err != nil {
		return fmt.Errorf("the backup is cut short, or is not a backup: %w", err)
	}

	keyFile := opts.KeyFile
	_, missing := os.Stat(keyFile)
	if _, err := os.Stat(filepath.Join(staging, keyName)); missing != nil && err == nil {
		keyFile = filepath.Join(staging, keyName)
	}
	staged, err := openStaged(Options{Dir: staging, KeyFile: keyFile, Log: opts.Log})
	if err != nil {
		return err
	}
	if err = staged.verifyAll(progress); err == nil {
		err = staged.shareKey(opts.KeyFile)
	}
	if err == nil && !opts.embedded() {
		_, err = staged.Migrate(opts, progress)
	}
	if err = errors.Join(err, staged.Close()); err != nil || !opts.embedded() {
		return err
	}
	// The catalog goes last: until it is there, no server takes this for a store.
	err = disk.Adopt(staging)
	for _, name := range []string{mediaFolder, partFolder, catalogName} {
		if err == nil {
			err = disk.Rename(filepath.Join(staging, name), filepath.Join(opts.Dir, name))
		}
	}
	return err
}

func unpack(r io.Reader, dir string) error {
	for archive := tar.NewReader(r); ; {
		member, err := archive.Next()
		if errors.Is(err, io.EOF) {
			_, err := os.Stat(filepath.Join(dir, catalogName))
			return err
		} else if err != nil {
			return err
		}
		if member.Typeflag == tar.TypeDir {
			continue
		}
		if !backupMember.MatchString(path.Clean(member.Name)) {
			return fmt.Errorf("it holds %q", member.Name)
		}
		target := filepath.Join(dir, member.Name)
		if err := disk.MakeDir(filepath.Dir(target)); err != nil {
			return err
		}
		f, err := disk.Create(target)
		if err != nil {
			return err
		}
		_, err = io.Copy(f, archive)
		if err := errors.Join(err, disk.Finish(f), disk.SyncDir(filepath.Dir(target))); err != nil {
			return err
		}
	}
}

// openStaged makes an unpacked backup a store of its own, with no ties to the one it came from.
func openStaged(opts Options) (*Store, error) {
	db, err := catalog.OpenFile(filepath.Join(opts.Dir, catalogName), 0)
	if err != nil {
		return nil, err
	}
	err = (&Store{db: db, now: time.Now}).update(func(t *txn) {
		for _, name := range []string{metaID, metaMarker, metaMove, metaNextKey} {
			t.setMeta(name, "")
		}
		for _, name := range append([]string{string(nodeTable)}, transient...) {
			t.Fail(t.Tx.Clear(name))
		}
	})
	if err = errors.Join(err, db.Close()); err != nil {
		return nil, err
	}
	return Open(opts)
}

func (s *Store) verifyAll(progress Progress) error {
	return s.view(func(t *txn) {
		t.eachMedia(progress, func(m mediaRecord) error {
			if err := t.eachBlob(m, func(id, sum string) error { return verify(s.blobs, id, sum) }); err != nil && !m.Lost {
				return fmt.Errorf("the backup is cut short or damaged: %w", err)
			}
			return nil
		})
	})
}
