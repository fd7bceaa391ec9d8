package storage

import (
	"io"
	"strings"
	"testing"
	"time"
)

func TestADamagedPartIsMadeAnewOnlyIfThatCanSucceed(t *testing.T) {
	for _, c := range []struct {
		name                      string
		converts, damagesOriginal bool
		partsLeft                 int
	}{
		{name: "with a transcoder", converts: true, partsLeft: 0},
		{name: "without one", partsLeft: 2},
		{name: "with a damaged original", converts: true, damagesOriginal: true, partsLeft: 2},
	} {
		t.Run(c.name, func(t *testing.T) {
			f := newFixture(t)
			f.Offer(Crew{Converts: c.converts})
			link := f.link(f.send("m", clip, share("a", "b")))
			job := f.openJob(link.Media.ID)
			f.check(f.addPart(job, strings.Repeat("a long segment", 20_000)))
			f.check(f.addPart(job, "another segment"))
			f.check(job.Advance(time.Second, true))
			f.check(job.Close())

			// The part still opens, because the damage lies in the middle of it.
			name := f.list(partFolder)[0]
			content := f.blob(name)
			content[100_000] ^= 1
			f.overwrite(name, content)
			if c.damagesOriginal {
				f.overwrite(f.list(mediaFolder)[0], nil)
			}

			r, err := f.OpenPart(link, blobID(name))
			f.check(err)
			defer r.Close()
			if _, err := io.ReadAll(r); err == nil {
				t.Error("the damaged part reads")
			}
			parts, err := f.Parts(link.Media.ID)
			f.check(err)
			if isWaiting := f.waitingJobs() == 1; len(parts) != c.partsLeft || isWaiting != (c.partsLeft == 0) {
				t.Errorf("%d parts are left, and %d jobs wait", len(parts), f.waitingJobs())
			}
		})
	}
}

func TestReconvertKeepsTheRenditionsOfADamagedOriginal(t *testing.T) {
	for _, isDamaged := range []bool{false, true} {
		f := newMemoryFixture(t)
		media := f.link(f.fill(1)[0].token).Media.ID
		if isDamaged {
			f.overwrite(f.list(mediaFolder)[0], []byte("damaged"))
		}
		err := f.Reconvert(media)
		hasParts := len(f.list(partFolder)) > 0
		if hasParts != isDamaged || says(err, "the original does not read") != isDamaged {
			t.Errorf("damaged: %t, parts left: %t, error: %v", isDamaged, hasParts, err)
		}
	}
}
