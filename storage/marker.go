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

// A marker is a blob that ties a catalog to its blobs, where the two are apart. Without it, a
// wrong bucket or a file system that is not mounted would pass for media that is lost, and two
// stores under one prefix would take each other's media for strays.
const markerPrefix = "store-"

var errNoMarker = errors.New("give all nodes the same store.blobs, which after cmstore migrate is the new one")

// placeMarker returns the name of a new marker. That has the store's id, and is for one place only.
func (s *Store) placeMarker(blobs blob.Store, id string, key *crypto.Key) (name string, err error) {
	name, path := markerPrefix+id+"-"+randomID()[:8]+blobExt, s.newSpoolPath()
	defer os.Remove(path)
	content, err := key.Seal([]byte(name))
	if err == nil {
		err = disk.WriteFile(path, content)
	}
	if err == nil {
		err = blobs.Put(name, path)
	}
	return name, err
}

func removeOtherMarkers(blobs blob.Store, marker string) error {
	for name, err := range blobs.List(markerPrefix) {
		if err == nil && name != marker && strings.HasSuffix(name, blobExt) {
			err = blobs.Remove(name)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// mayUse refuses a place that is in use by a store other than the one with that id.
func mayUse(blobs blob.Store, id string) error {
	for _, err := range blobs.List(markerPrefix + id) {
		return err
	}
	for _, prefix := range []string{mediaFolder + "/", markerPrefix} {
		for name, err := range blobs.List(prefix) {
			if err != nil {
				return err
			} else if strings.HasSuffix(name, blobExt) {
				return fmt.Errorf("%s is of another store: name the catalog that it belongs to, or an empty place", blobs.Locate(name))
			}
		}
	}
	return nil
}

// probeBlobs reports whether the blobs can be reached, and are ours.
func (s *Store) probeBlobs() error {
	marker, _ := s.marker.Load().(string)
	return s.findMarker(marker)
}

// findMarker reads it, because S3 gives no reason when it refuses a HEAD.
func (s *Store) findMarker(marker string) error {
	if marker == "" {
		return nil
	}
	r, err := s.blobs.Read(marker)
	if err == nil {
		_, _ = io.Copy(io.Discard, r) // which keeps the connection
		return r.Close()
	} else if errors.Is(err, fs.ErrNotExist) {
		err = fmt.Errorf("%w: %w", err, errNoMarker)
	}
	return outage.Of("the store's media", err)
}

// confirm checks that blobs have gone to the place that has the marker, and not, say, under
// a file system that was not mounted just then.
func (s *Store) confirm(marker string, ids []string) error {
	if s.opts.embedded() {
		return nil
	}
	err := s.findMarker(marker)
	for _, id := range ids {
		if _, isFolder := s.blobs.(blob.Folder); isFolder && err == nil {
			_, err = s.blobs.Stat(blobName(id))
		}
	}
	return outage.Of("the store's media", err)
}

// isOutage reports whether an error of reading a blob says nothing about that blob.
func (s *Store) isOutage(err error) bool {
	return err != nil && (errors.Is(err, ErrUnavailable) || s.probeBlobs() != nil)
}
