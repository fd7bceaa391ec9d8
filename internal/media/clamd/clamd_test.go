package clamd

import (
	"archive/zip"
	"bytes"
	"compress/gzip"
	"fmt"
	"io"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"cmmail/internal/media/sniff"
	"cmmail/internal/testenv"
)

const (
	media  = "audio/wav"
	other  = sniff.OtherType
	alerts = "AlertExceedsMax yes"

	mp4 = "\x00\x00\x00\x18ftypisom"
)

// pdfPicture near the start of a file makes clamd skip it.
var pdfPicture = "/RGB \nID\n" + strings.Repeat("\xff", 40)

func scan(t *testing.T, s *Scanner, content []byte, mediaType string) error {
	return s.Scan(t.Context(), io.NewSectionReader(bytes.NewReader(content), 0, int64(len(content))), mediaType)
}

func wantReason(t *testing.T, what string, err error, want Reason) {
	t.Helper()
	if ReasonOf(err) != want || (err == nil) != (want == "") {
		t.Errorf("%s: got %v, want %q", what, err, want)
	}
}

func zipOf(t *testing.T, members ...[]byte) []byte {
	var archive bytes.Buffer
	w := zip.NewWriter(&archive)
	for i, content := range members {
		member, err := w.Create(fmt.Sprint(i))
		testenv.Check(t, err)
		member.Write(content)
	}
	testenv.Check(t, w.Close())
	return archive.Bytes()
}

func gzipOf(t *testing.T, content []byte) []byte {
	var packed bytes.Buffer
	w := gzip.NewWriter(&packed)
	w.Write(content)
	testenv.Check(t, w.Close())
	return packed.Bytes()
}

func startingWith(magic string, size int) []byte {
	return slices.Concat([]byte(magic), testenv.WAV(size, 1)[44:])
}

// One scanner meets all the settings in turn, as it would if clamd were restarted.
func TestNothingPassesUnread(t *testing.T) {
	daemon := testenv.StartClamd(t)
	s := New(daemon.Socket)
	wantReason(t, "before the limits", scan(t, s, testenv.WAV(500_000, 1), media), "")
	for _, settings := range [][]string{
		{"MaxFileSize 100K"},
		{"MaxFileSize 100K", alerts},
		{"MaxScanSize 100K", alerts},
		{"MaxScanSize 100K"},
		{"StreamMaxLength 100K", alerts},
		{"StreamMaxLength 100K", "ExtendedDetectionInfo yes"},
		{"MaxFileSize 100K", "HeuristicScanPrecedence yes"},
		{"MaxFileSize 100K", "HeuristicAlerts no", "ExtendedDetectionInfo yes", alerts},
	} {
		daemon.Restart(settings...)
		for _, magic := range []string{"RIFF", "OggS\x00", "ID3\x03\x00", "\xff\xfb\x90", mp4, mp4 + pdfPicture} {
			what := fmt.Sprintf("%q with %v", magic, settings)
			small := startingWith(magic, 5000)
			wantReason(t, "clean "+what, scan(t, s, small, media), "")
			wantReason(t, "infected "+what, scan(t, s, testenv.Infected(small), media), Infected)
			wantReason(t, "large "+what, scan(t, s, testenv.Infected(startingWith(magic, 400_000)), media), PastLimit)
		}
		wantReason(t, "a hash", scan(t, s, []byte(testenv.BannedFile), other), Infected)
	}
}

func TestNoSizeNearALimitSlipsThrough(t *testing.T) {
	daemon := testenv.StartClamd(t, "MaxScanSize 40K", "HeuristicScanPrecedence yes")
	s := New(daemon.Socket)
	for size := 10_000; size < 42_000; size += 499 {
		err := scan(t, s, testenv.Infected(startingWith("OggS\x00", size)), media)
		if !IsFinal(err) {
			t.Errorf("%d bytes: %v", size, err)
		}
	}
}

func TestAScanThatRunsOutOfTimeDoesNotPass(t *testing.T) {
	daemon := testenv.StartClamd(t)
	content := testenv.Infected(testenv.WAV(8<<20, 1))
	for _, settings := range [][]string{{"MaxScanTime 1"}, {"MaxScanTime 1", alerts}} {
		daemon.Restart(settings...)
		// With so little time, even a probe may be cut short, which changes the reason.
		if err := scan(t, New(daemon.Socket), content, media); ReasonOf(err) == "" {
			t.Errorf("%v: %v", settings, err)
		}
	}
}

func TestArchives(t *testing.T) {
	small := make([]byte, 1000)
	padded := testenv.Infected(make([]byte, 300_000))
	deep := testenv.Infected(small)
	for range 20 {
		deep = zipOf(t, deep)
	}
	many := slices.Repeat([][]byte{make([]byte, 90_000)}, 6)
	many[5] = testenv.Infected(many[5])

	daemon := testenv.StartClamd(t)
	s := New(daemon.Socket)
	for reporting, unknownFormat := range map[string]Reason{alerts: "", "AlertExceedsMax no": NotSetUp} {
		daemon.Restart("MaxFileSize 100K", "MaxScanSize 400K", reporting)
		for name, test := range map[string]struct {
			content []byte
			want    Reason
		}{
			"no archive":                 {content: small},
			"clean":                      {content: zipOf(t, small, zipOf(t, small), gzipOf(t, small))},
			"infected":                   {content: zipOf(t, testenv.Infected(small)), want: Infected},
			"a large member":             {content: zipOf(t, padded), want: PastLimit},
			"a large member of a member": {content: zipOf(t, small, zipOf(t, padded)), want: PastLimit},
			"a large gzip file":          {content: gzipOf(t, padded), want: PastLimit},
			"large in all":               {content: zipOf(t, many...), want: PastLimit},
			"nested deeply":              {content: deep, want: PastLimit},
			"7-Zip":                      {content: zipOf(t, startingWith(unknownFormats[0], 99)), want: unknownFormat},
		} {
			wantReason(t, name+" with "+reporting, scan(t, s, test.content, other), test.want)
		}
	}
}

func TestAClamdThatNoProbeCanTestPassesNothing(t *testing.T) {
	daemon := testenv.StartClamd(t)
	s := New(daemon.Socket)
	for _, settings := range [][]string{{"ScanArchive no", alerts}, {"HeuristicAlerts no"}} {
		daemon.Restart(append(settings, "MaxFileSize 100K")...)
		wantReason(t, settings[0], scan(t, s, testenv.WAV(1000, 1), media), NotSetUp)
	}
}

// Each finding starts clamd's VirusEvent, which may page an administrator.
func TestProbesLeaveOneFindingForManyFiles(t *testing.T) {
	const files = 20
	daemon := testenv.StartClamd(t)
	s := New(daemon.Socket)
	for _, reporting := range []string{alerts, "AlertExceedsMax no"} {
		log := filepath.Join(t.TempDir(), "log")
		daemon.Restart("LogFile "+log, reporting)
		for i := range files {
			wantReason(t, reporting, scan(t, s, zipOf(t, testenv.WAV(1000*(i+1), 1)), other), "")
		}
		// On a busy machine, a scan may be the slowest yet, and is then confirmed.
		if n := bytes.Count(testenv.Read(t, log), []byte("FOUND")); n == 0 || n > files/4 {
			t.Errorf("%s: %d findings", reporting, n)
		}
	}
}

func TestLimitsAreMeasured(t *testing.T) {
	daemon := testenv.StartClamd(t)
	for settings, want := range map[string]Limits{
		"StreamMaxLength 5M":                          {Kind: Silent, Size: 5 << 20, Setting: "StreamMaxLength"},
		"MaxFileSize 5M," + alerts:                    {Kind: Alerting, Size: 5 << 20, Setting: "MaxFileSize"},
		"MaxFileSize 9M,MaxScanSize 9M," + alerts:     {Kind: Alerting, Size: 9 << 20, Setting: "MaxScanSize"},
		"MaxScanSize 9M,StreamMaxLength 3M," + alerts: {Kind: Alerting, Size: 3 << 20, Setting: "StreamMaxLength"},
	} {
		daemon.Restart(strings.Split(settings, ",")...)
		got, err := New(daemon.Socket).Limits(t.Context())
		if err != nil || got != want {
			t.Errorf("%s: got %+v, %v", settings, got, err)
		}
	}
}

func TestAFilePastTwoGiBIsRefusedUnread(t *testing.T) {
	err := New(t.TempDir()).Scan(t.Context(), io.NewSectionReader(nil, 0, 2<<30), media)
	wantReason(t, "2 GiB", err, PastLimit)
}

func TestASlowerScanThanAnyProbeIsNotCovered(t *testing.T) {
	var p profile
	p.raise(1000, time.Second)
	p.raise(10, 0)
	if !p.covers(1000, time.Second) || p.covers(1001, 0) || p.covers(1, 2*time.Second) {
		t.Errorf("covered are %d bytes and %v", p.size, p.took)
	}
}
