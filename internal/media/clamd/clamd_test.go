package clamd

import (
	"archive/zip"
	"bytes"
	"fmt"
	"io"
	"slices"
	"strings"
	"testing"

	"cmmail/internal/media/sniff"
	"cmmail/internal/testenv"
)

const (
	media  = "audio/wav"
	other  = sniff.OtherType
	alerts = "AlertExceedsMax yes"
)

func scan(t *testing.T, s *Scanner, content []byte, mediaType string) error {
	return s.Scan(t.Context(), io.NewSectionReader(bytes.NewReader(content), 0, int64(len(content))), mediaType)
}

func wantReason(t *testing.T, what string, err error, want Reason) {
	t.Helper()
	if ReasonOf(err) != want || (err == nil) != (want == "") {
		t.Errorf("%s: got %v, want %q", what, err, want)
	}
}

func zipOf(t *testing.T, content []byte) []byte {
	var archive bytes.Buffer
	w := zip.NewWriter(&archive)
	member, err := w.Create("member")
	testenv.Check(t, err)
	member.Write(content)
	testenv.Check(t, w.Close())
	return archive.Bytes()
}

func startingWith(magic string, size int) []byte {
	return slices.Concat([]byte(magic), testenv.WAV(size, 1)[44:])
}

// One scanner meets all the settings in turn, as it would if clamd were restarted.
func TestNothingPassesUnread(t *testing.T) {
	daemon := testenv.StartClamd(t)
	s := New(daemon.Socket)
	for _, settings := range [][]string{
		{"MaxFileSize 100K", alerts},
		{"MaxFileSize 100K"},
		{"MaxScanSize 100K", alerts},
		{"MaxScanSize 100K"},
		{"StreamMaxLength 100K", alerts},
		{"StreamMaxLength 100K", "ExtendedDetectionInfo yes"},
		{"MaxFileSize 100K", "HeuristicScanPrecedence yes"},
		{"MaxFileSize 100K", "HeuristicAlerts no", "ExtendedDetectionInfo yes", alerts},
	} {
		daemon.Restart(settings...)
		for _, magic := range []string{"RIFF", "OggS\x00", "ID3\x03\x00", "\xff\xfb\x90"} {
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
	daemon := testenv.StartClamd(t, "MaxFileSize 100K", "MaxRecursion 4", alerts)
	s := New(daemon.Socket)
	clean := zipOf(t, make([]byte, 1000))
	nested := testenv.Infected(make([]byte, 1000))
	wantReason(t, "clean", scan(t, s, clean, other), "")
	wantReason(t, "infected", scan(t, s, zipOf(t, nested), other), Infected)
	padded := zipOf(t, testenv.Infected(make([]byte, 300_000)))
	wantReason(t, "a large member", scan(t, s, padded, other), PastLimit)
	for range 6 {
		nested = zipOf(t, nested)
	}
	if err := scan(t, s, nested, other); !IsFinal(err) {
		t.Errorf("nested deeply: %v", err)
	}

	daemon.Restart("MaxFileSize 200K", "MaxScanSize 100K", alerts)
	wantReason(t, "a large member of a member", scan(t, s, zipOf(t, zipOf(t, padded)), other), PastLimit)
	daemon.Restart()
	wantReason(t, "without alerts", scan(t, s, clean, other), NotSetUp)
	daemon.Restart("ScanArchive no", alerts)
	wantReason(t, "without archives", scan(t, s, testenv.WAV(1000, 1), media), NotSetUp)
	daemon.Stop()
	wantReason(t, "without clamd", scan(t, s, clean, other), Unavailable)
}

func TestLimitsAreMeasured(t *testing.T) {
	daemon := testenv.StartClamd(t)
	for settings, want := range map[string]Limits{
		"MaxFileSize 5M": {},
		"MaxFileSize 5M," + alerts: {
			Reported: true, Size: 5 << 20, Setting: "MaxFileSize", CutsMembers: true,
		},
		"MaxFileSize 9M,MaxScanSize 9M," + alerts: {
			Reported: true, Size: 9 << 20, Setting: "MaxScanSize",
		},
		"MaxScanSize 9M,StreamMaxLength 3M," + alerts: {
			Reported: true, Size: 3 << 20, Setting: "StreamMaxLength",
		},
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
