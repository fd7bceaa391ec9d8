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

	"cmmail/crypto"
	"cmmail/internal/disk"
)

// keyName is the server key's name in a backup.
const keyName = "server.key"

// Backup writes the store as it is at one moment, as a tar file, while it stays in
// use. Media that no longer reads is an error, unless a repair has marked it lost.
func (s *Store) Backup(w io.Writer, withKey bool, progress Progress) error {
	archive := tar.NewWriter(w)
	add := func(name string, size int64, write func(io.Writer) (int64, error)) error {
		if err := archive.WriteHeader(&tar.Header{Name: name, Size: size, Mode: 0o600, ModTime: s.now()}); err != nil {
			return err
		}
		_, err := write(archive)
		return err
	}
	err := s.snapshot(func(t *txn) {
		// From the file, since the key in memory also decrypts for those that were rotated out.
		if key, err := os.ReadFile(s.keyFile); withKey {
			t.fail(err)
			t.fail(add(keyName, int64(len(key)), func(w io.Writer) (int64, error) {
				n, err := w.Write(key)
				return int64(n), err
			}))
		}
		t.fail(add(catalogName, t.tx.Size(), t.tx.WriteTo))
		t.eachMedia(progress, func(m mediaRecord) error {
			if m.Lost {
				return nil
			}
			return t.eachBlob(m, func(id, sum string) error {
				info, err := os.Stat(s.blobs.path(id))
				if err != nil {
					return err
				}
				return add(filepath.ToSlash(blobs("").path(id)), info.Size(), func(w io.Writer) (int64, error) { return 0, s.blobs.copy(w, id, sum) })
			})
		})
	})
	if err != nil {
		return err
	}
	return archive.Close()
}

var backupMember = regexp.MustCompile(`^(server\.key|catalog\.db|(media|renditions)/[a-z0-9]{2}/[a-z0-9][a-z0-9.]*\.age)$`)

// Restore unpacks a backup into an empty folder. It checks the key and every hash
// first, and leaves nothing behind if any is wrong.
func Restore(r io.Reader, opts Options, progress Progress) error {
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
	key, err := verifyStaged(staging, keyFile, progress)
	if err != nil {
		return err
	}
	if missing != nil {
		if err := errors.Join(disk.MakeDir(filepath.Dir(opts.KeyFile)), disk.WriteFile(opts.KeyFile, key.Marshal())); err != nil {
			return err
		}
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

func verifyStaged(dir, keyFile string, progress Progress) (*crypto.Key, error) {
	opts := Options{Dir: dir, KeyFile: keyFile}
	db, err := openCatalog(opts)
	if err != nil {
		return nil, err
	}
	s := &Store{db: db, blobs: blobs(dir), now: time.Now}
	if err = s.unlock(opts); err == nil {
		err = s.view(func(t *txn) {
			t.eachMedia(progress, func(m mediaRecord) error {
				if err := t.eachBlob(m, s.blobs.verify); err != nil && !m.Lost {
					return fmt.Errorf("the backup is cut short or damaged: %w", err)
				}
				return nil
			})
		})
	}
	return s.key, errors.Join(err, db.Close())
}
