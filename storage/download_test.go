package storage

import (
	"slices"
	"testing"

	"cmmail/crypto"
	"cmmail/internal/media/sniff"
	"cmmail/internal/store/tables"
)

// sendAs stores clip under a name and a type, and returns the token of a link to it.
func (f *fixture) sendAs(name, mediaType string, s Share) crypto.Token {
	f.t.Helper()
	file := f.file(name, clip)
	defer file.Discard()
	file.Type = mediaType
	grants, err := f.Commit(Batch{Files: []File{file}, Shares: []Share{s}})
	f.check(err)
	return grants[0].Tokens[0][0]
}

func (f *fixture) wantNothingToConvert(link *Link) {
	f.t.Helper()
	f.check(f.Lend(link))
	jobs, err := f.Unconverted([]string{link.Media.ID}, 10)
	f.check(err)
	if len(jobs) > 0 || !link.Media.IsDownload() || !link.Media.Conversion.Done {
		f.t.Errorf("%+v has the jobs %+v", link.Media, jobs)
	}
}

func TestADownloadIsNeverConverted(t *testing.T) {
	t.Parallel()
	for _, privacy := range []Privacy{ForAnyone, Sealed} {
		f := newMemoryFixture(t)
		s := share("a", "b")
		s.Privacy = privacy
		token := f.sendAs("film.mp4", sniff.OtherType, s)
		f.wantNothingToConvert(f.link(token))

		f.check(f.Reconvert(f.link(token).Media.ID))
		f.wantNothingToConvert(f.link(token))
		f.lose(tables.Media.Name)
		f.wantNothingToConvert(f.link(token))
	}
}

func TestMediaWhoseTypeIsLostDoesNotBecomeADownload(t *testing.T) {
	t.Parallel()
	f := newMemoryFixture(t)
	token := f.sendAs("Rechnung.hta", "audio/wav", share("a", "b"))
	f.lose(tables.Media.Name)

	link := f.link(token)
	f.check(f.Lend(link))
	jobs, err := f.Unconverted(nil, 10)
	f.check(err)
	if link.Media.IsDownload() || len(jobs) != 1 || link.Sending.Name != "Rechnung.hta.mp4" {
		t.Errorf("%q is %+v, with the jobs %+v", link.Sending.Name, link.Media, jobs)
	}
}

func TestAStoredNameIsServedWithAnExtensionThatFits(t *testing.T) {
	t.Parallel()
	f := newMemoryFixture(t)
	media := f.sendAs("Rechnung.hta", "audio/wav", share("a", "b"))
	download := f.sendAs("Rechnung.hta", sniff.OtherType, share("z", "b"))

	entries := f.entries()
	got := []string{f.link(media).Sending.Name, entries[0].Name, f.link(download).Sending.Name, entries[1].Name}
	if !slices.Equal(got, []string{"Rechnung.hta.wav", "Rechnung.hta.wav", "Rechnung.hta", "Rechnung.hta"}) {
		t.Errorf("got %q", got)
	}
}

func TestThePartsOfADownloadAddUp(t *testing.T) {
	var a Access
	for _, step := range []struct {
		fetched   Range
		downloads int
	}{
		{fetched: Range{0.5, 1}},
		{fetched: Range{0.5, 1}},
		{fetched: Range{0, 0.25}},
		{fetched: Range{0.2, 0.5}, downloads: 1},
		{fetched: Range{0, 0.5}, downloads: 1},
		{fetched: Range{0.5, 1}, downloads: 2},
	} {
		a = a.plus(Access{Fetched: []Range{step.fetched}})
		if a.Downloads != step.downloads {
			t.Fatalf("after %v: %+v", step.fetched, a)
		}
	}
}
