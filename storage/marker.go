package storage

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"strings"

	"cmmail/crypto"
	"cmmail/internal/blob"
	"cmmail/internal/disk"
	"cmmail/internal/outage"
)

// A marker is a blob that ties a catalog to its blobs, where the two are apart. Without it, a
// wrong bucket or a file system that is not mounted would pass for media that is lost, and two
// stores under one prefix would take each other's media for strays.
const markerPrefix = "store-"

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

// mayUse refuses a place that has the media of a store other than the one with that id.
func mayUse(blobs blob.Store, id string) error {
	for _, err := range blobs.List(markerPrefix + id) {
		return err
	}
	for _, err := range blobs.List(mediaFolder + "/") {
		if err != nil {
			return err
		}
		return fmt.Errorf("%s has the media of another store: name the catalog that it belongs to, or an empty place", blobs.Locate(""))
	}
	return nil
}

// probeBlobs reports whether the blobs can be reached, and are ours.
func (s *Store) probeBlobs() error {
	marker, _ := s.marker.Load().(string)
	if marker == "" {
		return nil
	}
	_, err := s.blobs.Stat(marker)
	if errors.Is(err, fs.ErrNotExist) {
		err = fmt.Errorf("%w: all nodes need the same store.blobs, and only cmstore migrate may change it", err)
	}
	if errors.Is(err, ErrUnavailable) {
		return err
	}
	return outage.Of("the store's media", err)
}

// isOutage reports whether an error of reading a blob says nothing about that blob.
func (s *Store) isOutage(err error) bool {
	return err != nil && (errors.Is(err, ErrUnavailable) || s.probeBlobs() != nil)
}
