// Preloaded by many_cores.py. It makes a few quick cores pass for many slow ones.
//
// Whenever a thread takes a mutex, it first sleeps SLOWDOWN - 1 times as long as it has worked. Python takes one to get
// or drop its lock, and codecs do between rows, so every thread waits for the others as it would on a core of its own.
#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <sched.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <time.h>

#define SECOND 1000000000L
#define GRAIN 10000  // nanoseconds. Reading a thread's clock more often would cost more than its work

static long slowdown, *all_work;
static __thread struct { long wall, worked, debt; } own __attribute__((tls_model("initial-exec")));

static long now(clockid_t clock) {
    struct timespec time;
    clock_gettime(clock, &time);
    return time.tv_sec * SECOND + time.tv_nsec;
}

static void pay(long wall) {
    long work = now(CLOCK_THREAD_CPUTIME_ID) - own.worked;
    __sync_fetch_and_add(all_work, work);
    if ((own.debt += (slowdown - 1) * work) > 0) nanosleep(&(struct timespec){own.debt / SECOND, own.debt % SECOND}, 0);
    own.worked = now(CLOCK_THREAD_CPUTIME_ID);
    own.debt -= (own.wall = now(CLOCK_MONOTONIC)) - wall;
}

int pthread_mutex_lock(pthread_mutex_t *mutex) {
    static int (*lock)(pthread_mutex_t *);
    if (!lock) lock = dlsym(RTLD_NEXT, "pthread_mutex_lock");
    long wall = now(CLOCK_MONOTONIC), error = errno;
    if (all_work && wall - own.wall > GRAIN) pay(wall);
    errno = error;
    return lock(mutex);
}

int sched_getaffinity(pid_t process, size_t size, cpu_set_t *set) {
    CPU_ZERO_S(size, set);
    for (int core = 0; core < atoi(getenv("CORES")); core++) CPU_SET_S(core, size, set);
    return 0;
}

__attribute__((constructor)) static void begin(void) {
    prctl(PR_SET_TIMERSLACK, 1);
    slowdown = atol(getenv("SLOWDOWN"));
    all_work = mmap(0, sizeof(long), PROT_READ | PROT_WRITE, MAP_SHARED, open(getenv("WORK_FILE"), O_RDWR), 0);
}
