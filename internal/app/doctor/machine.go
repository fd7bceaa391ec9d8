package doctor

import (
	"context"
	"errors"
	"io/fs"
	"os/exec"
	"path/filepath"

	"golang.org/x/sys/unix"

	"cmmail/internal/app/admin"
	"cmmail/internal/app/config"
	"cmmail/internal/app/server"
	"cmmail/internal/media/sandbox"
	"cmmail/internal/media/transcode"
	"cmmail/internal/store/disk"
	"cmmail/internal/text/units"
)

func checkConfig(_ context.Context, cfg *config.Config) (findings []finding) {
	if err := server.Check(cfg); err != nil {
		return []finding{fail("%v", err)}
	}
	for _, warning := range cfg.Warnings() {
		findings = append(findings, note("%v", warning))
	}
	return append(findings, ok("the configuration is good"))
}

func checkDisk(_ context.Context, cfg *config.Config) []finding {
	dir := cfg.DataDir
	free, err := disk.Free(dir)
	for errors.Is(err, fs.ErrNotExist) && dir != "/" {
		dir = filepath.Dir(dir)
		free, err = disk.Free(dir)
	}
	if err == nil {
		err = unix.Access(dir, unix.W_OK)
	}
	switch needed := 2 * int64(cfg.SMTP.MaxSize); {
	case err != nil:
		return []finding{fail("cannot write to %s: %v", dir, err).mend("Run cmmta, and this command, as the user who owns data_dir.")}
	case free < needed:
		return []finding{fail("the disk of %s has %s free, and one message may need %s", dir, units.Size(free), units.Size(needed)).
			mend("Make room, move data_dir, or lower smtp.max_size.")}
	}
	return []finding{ok("the disk of %s has %s free", dir, units.Size(free))}
}

func checkStore(_ context.Context, cfg *config.Config) []finding {
	if cfg.Store.Catalog == "" && cfg.Store.Blobs == "" {
		return nil
	}
	if err := admin.Ready.Do(cfg, struct{}{}, func(struct{}) error { return nil }); err != nil {
		return []finding{fail("%v", err).mend("See that this machine reaches store.catalog and store.blobs, and that a server has run on them.")}
	}
	return []finding{ok("the store's catalog and blobs can be reached")}
}

func checkFFmpeg(ctx context.Context, _ *config.Config) (findings []finding) {
	if _, err := exec.LookPath("ffmpeg"); err != nil {
		return []finding{note("there is no ffmpeg, so links play only the originals, and only in browsers that know their format").mend("On Debian: apt install ffmpeg")}
	}
	if err := transcode.Try(ctx); err != nil {
		return []finding{fail("ffmpeg cannot convert media: %v", err).mend("Install an ffmpeg and ffprobe with libx264 and zimg under /usr. On Debian: apt install ffmpeg")}
	}
	if _, err := exec.LookPath("jpegtran"); err != nil {
		findings = append(findings, note("there is no jpegtran, so the slides of presentations cannot adapt to slow connections").mend("On Debian: apt install libjpeg-turbo-progs"))
	}
	if shortfall := sandbox.Shortfall(); shortfall != "" {
		return append(findings, note("ffmpeg works, but %s", shortfall).mend("Use Linux 6.7 or later, with Landlock enabled."))
	}
	return append(findings, ok("ffmpeg works, confined"))
}
