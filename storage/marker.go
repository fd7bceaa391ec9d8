package storage

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"strings"

	"cmmail/crypto"
	"cmmail/internal/store/blob"
	"cmmail/internal/store/disk"
	"cmmail/internal/store/outage"
)

// markerPrefix starts the name of a marker. A marker is a blob that ties a catalog to its blobs
// when the two are apart. Without it, a wrong bucket or an unmounted file system would look like
// lost media, and two stores under one prefix would delete each other's media as strays.
const markerPrefix = "store-"

// blobService names the blobs in the error of an outage.
const blobService = "the store's media"

var errNoMarker = errors.New("give all nodes the same store.blobs, which after cmstore migrate is the new one")

// markerName returns the name of this store's marker, or "" if it has none.
func (s *Store) markerName() string {
	name, _ := s.marker.Load().(string)
	return name
}

// placeMarker stores a new marker and returns its name. The name has the store's id, and a random
// part that makes it valid for this one place only.
func (s *Store) placeMarker(blobs blob.Store, storeID string, key *crypto.Key) (string, error) {
	name := fmt.Sprintf("%s%s-%.8s%s", markerPrefix, storeID, randomID(), blobExt)
	content, err := key.Seal([]byte(name))
	if err != nil {
		return "", err
	}

	path := s.newSpoolPath()
	defer os.Remove(path)
	if err := disk.WriteFile(path, content); err != nil {
		return "", err
	}
	if err := blobs.Put(name, path); err != nil {
		return "", err
	}
	return name, nil
}

func removeOtherMarkers(blobs blob.Store, marker string) error {
	for name, err := range blobs.List(markerPrefix) {
		if err != nil {
			return err
		}
		if name == marker || !strings.HasSuffix(name, blobExt) {
			continue
		}
		if err := blobs.Remove(name); err != nil {
			return err
		}
	}
	return nil
}

// checkPlaceIsFree refuses a place that is in use by a store other than the one with that id.
func checkPlaceIsFree(blobs blob.Store, storeID string) error {
	isOurs, err := hasBlobUnder(blobs, markerPrefix+storeID)
	if err != nil || isOurs {
		return err
	}
	for _, prefix := range []string{mediaFolder + "/", markerPrefix} {
		for name, err := range blobs.List(prefix) {
			if err != nil {
				return err
			}
			if strings.HasSuffix(name, blobExt) {
				return fmt.Errorf("%s is of another store: name the catalog that it belongs to, or an empty place",
					blobs.Locate(name))
			}
		}
	}
	return nil
}

// probeBlobs checks that the blobs can be reached, and that they are this store's.
func (s *Store) probeBlobs() error {
	return s.findMarker(s.markerName())
}

// findMarker checks that the blobs have a marker. It reads the marker, because S3 gives no reason
// when it refuses a HEAD request.
func (s *Store) findMarker(marker string) error {
	if marker == "" {
		return nil
	}
	r, err := s.blobs.Read(marker)
	if errors.Is(err, fs.ErrNotExist) {
		err = fmt.Errorf("%w: %w", err, errNoMarker)
	}
	if err != nil {
		return outage.Of(blobService, err)
	}
	_, _ = io.Copy(io.Discard, r) // Reading to the end keeps the connection open for reuse.
	return r.Close()
}

// confirmStored checks that blobs have gone to the place that has the marker, and not, say, under
// the mount point of a file system that was not mounted just then.
func (s *Store) confirmStored(marker string, ids []string) error {
	if s.opts.embedded() {
		return nil
	}
	if err := s.findMarker(marker); err != nil {
		return outage.Of(blobService, err)
	}
	if _, isFolder := s.blobs.(blob.Folder); !isFolder {
		return nil
	}
	for _, id := range ids {
		if _, err := s.blobs.Stat(blobName(id)); err != nil {
			return outage.Of(blobService, err)
		}
	}
	return nil
}

// isOutage reports whether an error in reading a blob says nothing about that blob.
func (s *Store) isOutage(err error) bool {
	return err != nil && (errors.Is(err, ErrUnavailable) || s.probeBlobs() != nil)
}
