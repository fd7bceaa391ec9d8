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

	"cmmail/internal/store/cluster"
	"cmmail/internal/store/datadir"
	"cmmail/internal/store/disk"
)

// stagingFolder is where a backup is unpacked and checked, within the store's folder.
const stagingFolder = "restoring"

// backupMember matches the names that a backup may hold. None of them leads out of the folder.
var backupMember = regexp.MustCompile(
	`^(server\.key|catalog\.db|(media|renditions)/[a-z0-9]{2}/[a-z0-9][a-z0-9.]*\.age)$`)

// Restore unpacks a backup into an empty folder, and from there into the database or the bucket
// that the options name. It checks the key and every hash first, and leaves nothing behind if any
// is wrong.
func Restore(r io.Reader, opts Options, progress Progress) error {
	opts.KeyFile = opts.keyFile()
	if exists(opts.catalogFile()) || datadir.HasData(opts.Dir) {
		return fmt.Errorf("%s has a store in it, and a restore replaces nothing: "+
			"stop the server and move the folder away", opts.Dir)
	}

	staging := filepath.Join(opts.Dir, stagingFolder)
	if err := makeStaging(staging); err != nil {
		return err
	}
	defer os.RemoveAll(staging)
	if err := unpack(r, staging); err != nil {
		return fmt.Errorf("the backup is cut short, or is not a backup: %w", err)
	}

	staged, err := openStaged(staging, opts)
	if err != nil {
		return err
	}
	if err := errors.Join(staged.verifyAndHandOver(opts, progress), staged.Close()); err != nil {
		return err
	}
	if !opts.embedded() {
		return nil
	}
	return moveIntoPlace(staging, opts.Dir)
}

func exists(path string) bool {
	_, err := os.Stat(path)
	return err == nil
}

// makeStaging makes an empty staging folder, in place of what an earlier attempt may have left.
func makeStaging(staging string) error {
	if err := os.RemoveAll(staging); err != nil {
		return err
	}
	if err := disk.MakeDir(filepath.Join(staging, mediaFolder)); err != nil {
		return err
	}
	return disk.MakeDir(filepath.Join(staging, partFolder))
}

// unpack extracts a backup into dir. It fails if the backup has no catalog.
func unpack(r io.Reader, dir string) error {
	archive := tar.NewReader(r)
	for {
		member, err := archive.Next()
		if errors.Is(err, io.EOF) {
			break
		}
		if err != nil {
			return err
		}
		if member.Typeflag == tar.TypeDir {
			continue
		}
		if !backupMember.MatchString(path.Clean(member.Name)) {
			return fmt.Errorf("it holds %q", member.Name)
		}
		if err := extractFile(archive, filepath.Join(dir, member.Name)); err != nil {
			return err
		}
	}
	_, err := os.Stat(filepath.Join(dir, catalogName))
	return err
}

// extractFile durably writes what r gives to a new file.
func extractFile(r io.Reader, target string) error {
	folder := filepath.Dir(target)
	if err := disk.MakeDir(folder); err != nil {
		return err
	}
	file, err := disk.Create(target)
	if err != nil {
		return err
	}
	_, err = io.Copy(file, r)
	return errors.Join(err, disk.Finish(file), disk.SyncDir(folder))
}

// openStaged opens an unpacked backup as a store of its own, with no ties to the one that it came
// from. It uses the backup's key only if the target has no key file.
func openStaged(staging string, target Options) (*Store, error) {
	opts := Options{Dir: staging, KeyFile: target.KeyFile, Log: target.Log}
	backupKey := filepath.Join(staging, keyName)
	if !exists(target.KeyFile) && exists(backupKey) {
		opts.KeyFile = backupKey
	}

	err := withCatalogFile(opts.catalogFile(), Options{}, func(s *Store) error {
		return s.update(func(t *txn) {
			for _, name := range []string{metaID, metaMarker, metaMove, metaNextKey} {
				t.setMeta(name, "")
			}
			cluster.ForgetAll(t.Txn)
			t.clearTables(transientTables...)
		})
	})
	if err != nil {
		return nil, err
	}
	return Open(opts)
}

// verifyAndHandOver checks a staged store, and gives the target its key. Unless the target is
// embedded, it then migrates the store there.
func (s *Store) verifyAndHandOver(target Options, progress Progress) error {
	if err := s.verifyAll(progress); err != nil {
		return err
	}
	if err := s.shareKey(target.KeyFile); err != nil {
		return err
	}
	if target.embedded() {
		return nil
	}
	_, err := s.Migrate(target, progress)
	return err
}

func (s *Store) verifyAll(progress Progress) error {
	verify := func(id, sum string) error { return verifyBlob(s.blobs, id, sum) }
	return s.view(func(t *txn) {
		t.eachMedia(progress, func(m mediaRecord) error {
			if m.Lost {
				return nil // A backup leaves out the blobs of lost media.
			}
			if err := t.eachBlob(m, verify); err != nil {
				return fmt.Errorf("the backup is cut short or damaged: %w", err)
			}
			return nil
		})
	})
}

// moveIntoPlace makes a staged store the embedded store of dir. The catalog goes last, because no
// server takes the folder for a store until it is there.
func moveIntoPlace(staging, dir string) error {
	if err := disk.Adopt(staging); err != nil {
		return err
	}
	for _, name := range []string{mediaFolder, partFolder, catalogName} {
		if err := disk.Rename(filepath.Join(staging, name), filepath.Join(dir, name)); err != nil {
			return err
		}
	}
	return nil
}
