package mta

import (
	"log/slog"
	"testing"

	"cmmail/internal/network/safehttp"
	"cmmail/internal/testenv"
	"cmmail/internal/testenv/testconfig"
	"cmmail/internal/testenv/teststore"
	"cmmail/storage"
)

// With no server running, "cmmta send" makes an MTA that has no library and never runs.
func TestSealedMailCanBeQueuedAndDeletedWithoutAServer(t *testing.T) {
	cfg := testconfig.Load(t, `access.domains."far.test" = "sealed"`)
	store := teststore.Open(t)
	agent, err := New(cfg, store.Store, nil, safehttp.Client{}, slog.New(slog.DiscardHandler))
	testenv.Check(t, err)
	upload, err := store.NewUpload()
	testenv.Check(t, err)
	defer upload.Discard()
	upload.Write(testenv.WAV(3000, 1))
	testenv.Check(t, upload.Close())

	file := storage.File{Upload: upload, Name: "clip.wav", Type: "audio/wav"}
	id, err := agent.Send(Letter{From: "a@sender.test", To: []string{"b@far.test"}, File: file})
	testenv.Check(t, err)
	queued, err := agent.Show(id)
	testenv.Check(t, err)
	if queued.Recipients[0].Status != "waiting" || queued.Media[0] != "clip.wav" {
		t.Errorf("got %+v", queued)
	}

	testenv.Check(t, agent.Delete(id))
	for queued := range agent.List() {
		t.Errorf("%s is still queued", queued.ID)
	}
}
