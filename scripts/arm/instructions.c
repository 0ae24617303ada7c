/* A QEMU plugin that counts the instructions which a program with one thread executes.
 *
 * It logs a line for each block of code: the count, and the name of the function. Distributions do
 * not ship QEMU's header, so the few functions are declared here. API_VERSION is 1 before QEMU 9,
 * and 2 from then on.
 */

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

void qemu_plugin_register_vcpu_tb_trans_cb(uint64_t id, void (*call)(uint64_t, void *));
void qemu_plugin_register_vcpu_tb_exec_cb(void *code, void (*call)(unsigned, void *), int flags,
                                          void *data);
void qemu_plugin_register_atexit_cb(uint64_t id, void (*call)(uint64_t, void *), void *data);
size_t qemu_plugin_tb_n_insns(const void *code);
void *qemu_plugin_tb_get_insn(const void *code, size_t index);
const char *qemu_plugin_insn_symbol(const void *instruction);
void qemu_plugin_outs(const char *text);

int qemu_plugin_version = API_VERSION;

struct block {
    uint64_t length;
    uint64_t runs;
    const char *function;
    struct block *next;
};

static struct block *blocks;

static void on_run(unsigned cpu, void *block) {
    ((struct block *)block)->runs++;
}

static void on_translation(uint64_t id, void *code) {
    struct block *block = malloc(sizeof *block);
    if (!block) {
        abort();
    }
    const char *function = qemu_plugin_insn_symbol(qemu_plugin_tb_get_insn(code, 0));
    *block = (struct block){qemu_plugin_tb_n_insns(code), 0, function ? function : "?", blocks};
    blocks = block;
    qemu_plugin_register_vcpu_tb_exec_cb(code, on_run, 0, block);
}

static void on_end(uint64_t id, void *unused) {
    for (struct block *block = blocks; block; block = block->next) {
        char line[1024];
        snprintf(line, sizeof line, "%" PRIu64 " %.990s\n", block->length * block->runs,
                 block->function);
        qemu_plugin_outs(line);
    }
}

int qemu_plugin_install(uint64_t id, const void *info, int count, char **arguments) {
    qemu_plugin_register_vcpu_tb_trans_cb(id, on_translation);
    qemu_plugin_register_atexit_cb(id, on_end, NULL);
    return 0;
}
