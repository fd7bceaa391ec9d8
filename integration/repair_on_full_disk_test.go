package integration

import (
	"bytes"
	"fmt"
	"net/http"
	"os"
	"regexp"
	"slices"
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

	path := s.path("data/catalog.db")
	catalog := testenv.Read(t, path)
	clearLinksOfTheCrowd(t, catalog)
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

// clearLinksOfTheCrowd overwrites the pages of a catalog that have one member's link. Links lie in the order of their
// random tokens, so it looks for a member who shares no page with a link that the test needs.
func clearLinksOfTheCrowd(t *testing.T, catalog []byte) {
	const pageSize = 4096
	isNeeded := regexp.MustCompile(`"b\d+@plain.test`).Match
	for member := 500; member < 600; member++ {
		var pages [][]byte
		for page := range slices.Chunk(catalog, pageSize) {
			if bytes.Contains(page, fmt.Appendf(nil, "member%d@", member)) {
				pages = append(pages, page)
			}
		}
		if slices.ContainsFunc(pages, isNeeded) {
			continue
		}
		for _, page := range pages {
			clear(page)
		}
		return
	}
	t.Fatal("each member shares a page with a link that the test needs")
}
