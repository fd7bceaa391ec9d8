package integration

import (
	"bytes"
	"fmt"
	"net/http"
	"os"
	"testing"

	"cmmail/internal/testenv"
)

func TestARepairOnAFullDiskEvictsOnlyWhatIsExpendable(t *testing.T) {
	t.Parallel()
	s := startOnSmallDisk(t)
	sent := 0
	send := func(seed byte, expires string) string {
		sent++
		to := fmt.Sprintf("b%d@plain.test", sent)
		s.send(mailWith(testenv.WAV(smallDiskClip, seed), "CM-Expires: "+expires), to)
		s.drain()
		return s.relay.wait(to).link(t)
	}

	// The oldest expendable sending shares its file with a live one.
	send(100, "0s")
	live := send(100, "30d")
	var expired []string
	for s.countInLog("msg=evicted") == 0 {
		expired = append(expired, send(byte(len(expired)), "0s"))
	}
	s.stop()

	const pageSize = 4096
	path := s.path("data/catalog.db")
	catalog := testenv.Read(t, path)
	for start := 0; start < len(catalog); start += pageSize {
		if page := catalog[start : start+pageSize]; bytes.Contains(page, []byte("member500@")) {
			clear(page)
		}
	}
	file, err := os.OpenFile(path, os.O_WRONLY, 0)
	check(t, err)
	_, err = file.Write(bytes.TrimRight(catalog, "\x00"))
	check(t, err)
	check(t, file.Close())

	s.start()
	wantContains(t, s.cmstore("check", "--repair"), "expendable sendings were evicted")
	wantContains(t, s.cmstore("check"), "The store is sound.")
	wantFile(t, live, testenv.WAV(smallDiskClip, 100))
	wantContains(t, get(t, expired[1]).body, "had expired")
	wantStatus(t, expired[len(expired)-1], http.StatusOK)
}
