/* Preloaded, it stands in for the driver of /dev/video99: 64x48 YUYV at 25 frames a second.
 * It claims to reach 30 frames a second, or 1280x720, only as MJPEG.
 * A frame's luma is 16 + 4 * its number. After 50 frames the device stalls. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <linux/videodev2.h>
#include <stdarg.h>
#include <string.h>
#include <sys/mman.h>
#include <time.h>
#include <unistd.h>

enum { WIDTH = 64, HEIGHT = 48, SIZE = 2 * WIDTH * HEIGHT, STRIDE = 65536, BUFFERS = 32 };
static int device = -1, blocks, number;
static long long due;

static long long microseconds(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec * 1000000LL + now.tv_nsec / 1000;
}

static int opened(const char *path, int flags, int mode) {
    if (strcmp(path, "/dev/video99")) return openat(AT_FDCWD, path, flags, mode);
    int memory = memfd_create("video99", 0);
    device = fcntl(memory, F_DUPFD, 900); /* a number that nothing else will be given */
    close(memory);
    blocks = !(flags & O_NONBLOCK), number = 0;
    return ftruncate(device, BUFFERS * STRIDE) ? -1 : device;
}

#define OPEN(name) \
    int name(const char *path, int flags, ...) { \
        va_list rest; \
        va_start(rest, flags); \
        return opened(path, flags, va_arg(rest, int)); \
    }
OPEN(open)
OPEN(open64)

static int next_frame(struct v4l2_buffer *buffer) {
    while (number >= 50 || microseconds() < due) {
        if (!blocks) return errno = EAGAIN, -1;
        usleep(1000);
    }
    unsigned char frame[SIZE];
    for (int at = 0; at < SIZE; at++) frame[at] = at % 2 ? 128 : 16 + 4 * number;
    buffer->index = number++ % BUFFERS;
    buffer->bytesused = pwrite(device, frame, SIZE, buffer->index * STRIDE);
    buffer->timestamp = (struct timeval){due / 1000000, due % 1000000};
    due += 40000;
    return 0;
}

static int frame_interval(struct v4l2_frmivalenum *query) {
    int is_mjpeg = query->pixel_format == V4L2_PIX_FMT_MJPEG;
    int is_raw = query->pixel_format == V4L2_PIX_FMT_YUYV && query->width == WIDTH;
    if (query->index > 1 || !(is_mjpeg || is_raw)) return errno = EINVAL, -1;
    query->type = V4L2_FRMIVAL_TYPE_DISCRETE;
    query->discrete = (struct v4l2_fract){1, query->index == 0 ? 5 : is_mjpeg ? 30 : 25};
    return 0;
}

int ioctl(int file, unsigned long request, ...) {
    va_list rest;
    va_start(rest, request);
    void *data = va_arg(rest, void *);
    if (file != device) {
        return ((int (*)(int, unsigned long, ...))dlsym(RTLD_NEXT, "ioctl"))(file, request, data);
    }
    struct v4l2_buffer *buffer = data;
    switch ((unsigned)request) {
    case VIDIOC_QUERYCAP:
        ((struct v4l2_capability *)data)->capabilities = V4L2_CAP_VIDEO_CAPTURE | V4L2_CAP_STREAMING;
        return 0;
    case VIDIOC_G_FMT:
    case VIDIOC_S_FMT:
        ((struct v4l2_format *)data)->fmt.pix =
            (struct v4l2_pix_format){WIDTH, HEIGHT, V4L2_PIX_FMT_YUYV, V4L2_FIELD_NONE};
        return 0;
    case VIDIOC_ENUM_FRAMEINTERVALS:
        return frame_interval(data);
    case VIDIOC_G_PARM:
        ((struct v4l2_streamparm *)data)->parm.capture.timeperframe = (struct v4l2_fract){1, 25};
        return 0;
    case VIDIOC_REQBUFS:
        ((struct v4l2_requestbuffers *)data)->count = BUFFERS;
        return 0;
    case VIDIOC_QUERYBUF:
        buffer->length = SIZE, buffer->m.offset = buffer->index * STRIDE;
        return 0;
    case VIDIOC_STREAMON:
        due = microseconds();
        return 0;
    case VIDIOC_DQBUF:
        return next_frame(buffer);
    case VIDIOC_G_INPUT:
        *(int *)data = 0;
        return 0;
    case VIDIOC_ENUMINPUT:
    case VIDIOC_S_INPUT:
    case VIDIOC_QBUF:
    case VIDIOC_STREAMOFF:
        return 0;
    default:
        return errno = ENOTTY, -1;
    }
}
