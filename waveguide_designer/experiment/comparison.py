from .camera.comparison import compare as compare
