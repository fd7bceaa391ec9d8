package integration

import (
	"net/http"
	"os"
	"testing"
)

func TestAnUpgradeThatFindsTheDiskFullGoesOnWhenThereIsRoom(t *testing.T) {
	t.Parallel()
	s, f := unpackFixture(t)
	check(t, os.Rename(s.path("data"), s.path("unpacked")))
	s.putDataOnSmallDisk(smallDiskSize)
	check(t, os.CopyFS(s.path("data"), os.DirFS(s.path("unpacked"))))
	check(t, os.Chmod(s.path("data/server.key"), 0o600))
	// Without its unused end, the catalog needs new room at once.
	const usedPages = 23
	check(t, os.Truncate(s.path("data/catalog.db"), usedPages*4096))
	filler := s.writeFile("data/filler", make([]byte, s.freeDisk()))

	s.start()
	s.waitForLog("goes on when a few megabytes are free")
	wantStatus(t, s.url+f.Sealed+"/original", http.StatusServiceUnavailable)

	check(t, os.Truncate(filler, smallDiskSize/2))
	s.waitForStore(http.StatusOK)
	wantFile(t, s.url+f.Sealed, fixtureSound)
	wantFile(t, s.relay.wait("waiting@plain.test").link(t), fixtureSound)
	wantContains(t, s.cmstore("check"), "is sound")
}
