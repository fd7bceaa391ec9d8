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

func checkConfig(_ context.Context, cfg *config.Config) []finding {
	if err := server.Check(cfg); err != nil {
		return []finding{fail("%v", err)}
	}
	var findings []finding
	for _, warning := range cfg.Warnings() {
		findings = append(findings, note("%v", warning))
	}
	return append(findings, pass("the configuration is good"))
}

func checkDisk(_ context.Context, cfg *config.Config) []finding {
	dir, free, err := writableSpace(cfg.DataDir)
	if err != nil {
		f := fail("cannot write to %s: %v", dir, err)
		return []finding{f.withFix("Run cmmta, and this command, as the user who owns data_dir.")}
	}
	if needed := 2 * int64(cfg.SMTP.MaxSize); free < needed {
		f := fail("the disk of %s has %s free, and one message may need %s", dir, units.Size(free), units.Size(needed))
		return []finding{f.withFix("Make room, move data_dir, or lower smtp.max_size.")}
	}
	return []finding{pass("the disk of %s has %s free", dir, units.Size(free))}
}

// writableSpace returns the free bytes in dataDir. If the server has yet to create that, it tests the
// nearest folder above that exists. dir is the folder that was tested, even if there is an error.
func writableSpace(dataDir string) (dir string, free int64, err error) {
	dir = dataDir
	free, err = disk.Free(dir)
	for errors.Is(err, fs.ErrNotExist) && dir != "/" {
		dir = filepath.Dir(dir)
		free, err = disk.Free(dir)
	}
	if err != nil {
		return dir, 0, err
	}
	return dir, free, unix.Access(dir, unix.W_OK)
}

func checkStore(_ context.Context, cfg *config.Config) []finding {
	if cfg.Store.Catalog == "" && cfg.Store.Blobs == "" {
		return nil
	}
	if err := admin.Ready.Do(cfg, struct{}{}, nil); err != nil {
		const fix = "See that this machine reaches store.catalog and store.blobs, and that a server has run on them."
		return []finding{fail("%v", err).withFix(fix)}
	}
	return []finding{pass("the store's catalog and blobs can be reached")}
}

func checkFFmpeg(ctx context.Context, _ *config.Config) []finding {
	const install = "On Debian: apt install ffmpeg"
	if _, err := exec.LookPath("ffmpeg"); err != nil {
		f := note("there is no ffmpeg, so links play only the originals, and only in browsers that know their format")
		return []finding{f.withFix(install)}
	}
	if err := transcode.Try(ctx); err != nil {
		f := fail("ffmpeg cannot convert media: %v", err)
		return []finding{f.withFix("Install an ffmpeg and ffprobe with libx264 and zimg under /usr. " + install)}
	}

	var findings []finding
	if _, err := exec.LookPath("jpegtran"); err != nil {
		f := note("there is no jpegtran, so the slides of presentations cannot adapt to slow connections")
		findings = append(findings, f.withFix("On Debian: apt install libjpeg-turbo-progs"))
	}
	if shortfall := sandbox.Shortfall(); shortfall != "" {
		f := note("ffmpeg works, but %s", shortfall)
		return append(findings, f.withFix("Use Linux 6.7 or later, with Landlock enabled."))
	}
	return append(findings, pass("ffmpeg works, confined"))
}
