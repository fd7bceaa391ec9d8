package storage

import (
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"

	"cmmail/internal/store/catalog"
	"cmmail/internal/store/cluster"
	"cmmail/internal/store/datadir"
	"cmmail/internal/store/disk"
)

// stagingFolder is where a backup is unpacked and checked, within the store's folder.
const stagingFolder = "restoring"

// Restore unpacks a backup into an empty folder, and from there into the database or the bucket
// that the options name. It checks the key, the catalog and every hash first.
//
// A [*PartialError] means that all that is sound has been restored, and that damaged media is marked
// as lost. A backup that is cut short, or whose key or catalog has changed, leaves nothing behind.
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
	manifest, archiveFaults, err := unpack(r, staging)
	if err != nil {
		return err
	}

	faults, err := restoreStaged(staging, manifest, opts, progress)
	if damage, ok := errors.AsType[*catalog.Damage](err); ok {
		return fmt.Errorf("the catalog in the backup is damaged (%s): use another backup. If there is none, and "+
			"the store was all in data_dir, unpack this one there with tar and run cmstore check --repair",
			damage.Faults[0])
	}
	if err != nil {
		return err
	}
	if opts.embedded() {
		if err := moveIntoPlace(staging, opts.Dir); err != nil {
			return err
		}
	}
	return partialError(slices.Concat(archiveFaults, faults))
}

func restoreStaged(staging string, m manifest, target Options, progress Progress) ([]Fault, error) {
	staged, err := openStaged(staging, target)
	if err != nil {
		return nil, err
	}
	faults, err := staged.mendAndHandOver(m, target, progress)
	return faults, errors.Join(err, staged.Close())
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

// openStaged opens an unpacked backup as a store of its own, with no ties to the one that it came
// from. It uses the backup's key only if the target has no key file.
func openStaged(staging string, target Options) (*Store, error) {
	opts := Options{Dir: staging, KeyFile: target.KeyFile, Log: target.Log}
	backupKey := filepath.Join(staging, keyName)
	if !exists(target.KeyFile) && exists(backupKey) {
		opts.KeyFile = backupKey
	}

	err := withCatalogFile(opts.catalogFile(), Options{}, func(s *Store) error {
		if rows := filepath.Join(staging, rowsFolder); exists(rows) {
			if err := loadRows(s.db, rows); err != nil {
				return err
			}
		}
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

// mendAndHandOver checks a staged store, and gives the target its key. Unless the target is
// embedded, it then migrates the store there.
func (s *Store) mendAndHandOver(m manifest, target Options, progress Progress) ([]Fault, error) {
	if err := s.verifyCatalog(); err != nil {
		return nil, err
	}
	faults, err := s.mend(m, progress)
	if err != nil {
		return nil, err
	}
	if err := s.shareKey(target.KeyFile); err != nil {
		return nil, err
	}
	if target.embedded() {
		return faults, nil
	}
	_, err = s.Migrate(target, progress)
	return faults, err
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
