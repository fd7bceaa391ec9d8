package integration

import (
	"bytes"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"cmmail/internal/testenv"
)

func TestOneDamagedFileLeavesABackupOfTheRest(t *testing.T) {
	t.Parallel()
	s := startSystem(t)
	damaged := s.sendClip(1, "b@plain.test")
	blob := s.files("media")[0]
	sound := s.sendClip(2, "b@plain.test")
	s.drain()
	whole := testenv.Read(t, blob)
	check(t, os.Truncate(blob, 1000))

	id := s.list()[0].ID
	wantContains(t, s.cmstoreFails("backup", s.path("backup.tar")), "Wrote ", id, filepath.Base(blob))
	s.stop()
	check(t, os.RemoveAll(s.path("data")))
	wantContains(t, s.cmstoreFails("restore", s.path("backup.tar")), "can be started", id, filepath.Base(blob))
	s.start()
	wantFile(t, sound, testenv.WAV(200_000, 2))
	wantStatus(t, damaged, http.StatusGone)

	check(t, os.WriteFile(blob, whole, 0o600))
	s.cmstore("check", "--repair")
	wantFile(t, damaged, testenv.WAV(200_000, 1))
}

func TestABackupToAFullDeviceFails(t *testing.T) {
	t.Parallel()
	s := startSystem(t)
	target := newSystem(t)
	target.putDataOnSmallDisk(100_000)
	s.sendClip(1, "b@plain.test")

	wantContains(t, s.cmstoreFails("backup", target.path("data/backup.tar")), "no space left")
	if left, _ := os.ReadDir(target.path("data")); len(left) > 0 {
		t.Errorf("%v is left", left)
	}
}

// packAsRelease1 makes the backup that release 1.0.0 made of a stopped store.
func (s *system) packAsRelease1() string {
	path := s.path("release1.tar")
	tar := exec.Command("tar", "-cf", path, "-C", s.path("data"), "server.key", "catalog.db", "media", "renditions")
	output(s.t, tar)
	return path
}

func TestABackupOfTheFirstReleaseRestores(t *testing.T) {
	t.Parallel()
	old, links := unpackFixture(t)
	s := newSystem(t)
	s.cmstore("restore", old.packAsRelease1())
	s.start()
	wantContains(t, s.cmstore("check"), "The store is sound.")
	wantFile(t, s.url+links.Sealed, fixtureSound)
}

func TestNoZeroedPageOfTheCatalogPassesForSound(t *testing.T) {
	t.Parallel()
	const pageSize = 4096
	s, _ := unpackFixture(t)
	path := s.path("data/catalog.db")
	catalog := testenv.Read(t, path)

	// The record of every sending has this field, so each page with it is zeroed.
	for start := 0; start < len(catalog); start += pageSize {
		page := catalog[start : start+pageSize]
		if bytes.Contains(page, []byte(`"subject"`)) {
			clear(page)
		}
	}
	check(t, os.WriteFile(path, catalog, 0o600))

	restored := newSystem(t)
	wantContains(t, restored.cmstoreFails("restore", s.packAsRelease1()), "catalog in the backup is damaged")
	wantContains(t, s.cmstoreFails("backup", s.path("backup.tar")), "catalog is damaged", "check --repair")
	if _, err := os.Stat(s.path("backup.tar")); err == nil || restored.files("") != nil {
		t.Errorf("there is a backup, or the restore has left %v", restored.files(""))
	}
}
